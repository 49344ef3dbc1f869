// Says when a request fails, and sends it again once the server can be reached. Dash calls `fetch`,
// which this file wraps, so no page needs code for it. A request whose answer was lost reaches the
// server twice: see "Every request can be repeated" in docs/architecture.md.
(() => {
  const ATTEMPTS = 5; // for a request that fails although the server answers others
  const SILENCE = 10_000; // ms without an answer, after which the connection is checked
  const LONGEST_PAUSE = 4000;
  const SCRIPT_DEADLINE = 28_000; // Dash gives up on Plotly's script after 30 s

  const browserFetch = fetch.bind(window);
  const notices = window.connectionNotices;
  const config = JSON.parse(document.getElementById("_dash-config").textContent);
  const route = (name) => config.requests_pathname_prefix + name;
  const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  const isOurs = (response) => response.headers.has("Influence-Explorer");

  let outage = null; // a promise, until the server can be reached again
  let queue = null; // a promise, until the requests that had to wait have had their turns
  let checkNow = () => {};

  // Why a request must wait, or null. `response` is null if none came.
  function obstacle(response) {
    if (!response) return "unreachable";
    if (isOurs(response)) return response.status === 401 ? "password" : null;
    // A proxy with a sign-in of its own refuses the request, or redirects it.
    if (response.status === 401 || response.type === "opaqueredirect") return "proxySignIn";
    return response.status >= 502 || [408, 429].includes(response.status) ? "unreachable" : null;
  }

  async function check() {
    const options = { redirect: "manual", signal: AbortSignal.timeout(SILENCE) };
    return obstacle(await browserFetch(route("connection"), options).catch(() => null));
  }

  // Waits until the server can be reached, and gives whether there was anything to wait for.
  function reconnect() {
    outage ??= (async () => {
      let tries = 0;
      for (let found; (found = await check()); tries++) {
        notices.waiting(found, signIn);
        await new Promise((resolve) => {
          checkNow = resolve;
          setTimeout(resolve, Math.min(500 * 2 ** tries, LONGEST_PAUSE));
        });
      }
      notices.recovered();
      outage = null;
      return tries > 0;
    })();
    return outage;
  }

  // Gives the reason for a refusal, or "".
  async function signIn(password) {
    const options = { method: "POST", body: new URLSearchParams({ password }) };
    const response = await browserFetch(route("connection"), options).catch(() => null);
    checkNow();
    if (response?.ok) return "";
    return response && isOurs(response) ? response.text() : "The server did not answer. Try again.";
  }

  // One try, which gives null if no answer came. A connection can also die without any error, so
  // `send` calls `heard` whenever bytes move, and a long silence is looked into.
  async function attempt(send, repeated) {
    const controller = new AbortController();
    let signs = 0;
    let settled = false;
    (async () => {
      while (!settled) {
        const before = signs;
        const silent = () => !settled && signs === before;
        await pause(SILENCE);
        if (!silent() || !(await reconnect())) continue;
        await pause(SILENCE / 2); // the server may only have been busy
        if (silent()) controller.abort();
      }
    })();
    const response = await send({ signal: controller.signal, heard: () => signs++, repeated }).catch(() => null);
    settled = true;
    return response;
  }

  // The response to `send`, however long the server is away.
  async function deliver(send) {
    const sent = !queue;
    let response = sent ? await attempt(send, false) : null;
    if (!obstacle(response)) return response;
    // Requests that wait go in order, so that the user's last choice is also the last to be applied.
    const earlier = queue;
    let letNextGo;
    const turn = (queue = new Promise((resolve) => (letNextGo = resolve)));
    turn.then(() => queue === turn && (queue = null));
    await Promise.all([earlier, sent && reconnect()]);
    await outage;
    setTimeout(letNextGo, SILENCE / 2); // one that is slow must not hold up the rest
    for (let tries = Number(sent) + 1; ; tries++) {
      response = await attempt(send, tries > 1);
      if (!obstacle(response) || tries === ATTEMPTS) break;
      if (!(await reconnect())) await pause(250 * tries);
    }
    letNextGo();
    return response ?? new Response(null, { status: 504 });
  }

  // The body is read here, since the connection can also break in the middle of it.
  const whole = (url, options) => async ({ signal, heard }) => {
    const response = await browserFetch(url, { ...options, signal, redirect: "manual" });
    await response.clone().body?.pipeTo(new WritableStream({ write: () => void heard() }));
    return response;
  };

  // What to tell the user about a response that is not ok.
  async function reason(response) {
    if (isOurs(response) && response.headers.get("Content-Type")?.startsWith("text/plain")) {
      return (await response.clone().text()).trim();
    }
    if (response.status === 413) return "It is too large for this server. Whoever runs the server can raise the limit.";
    const cause = obstacle(response) ? "gave no answer to it in several tries" : `refused it with status ${response.status}`;
    return `The server ${cause}. If this happens again, tell whoever runs the server.`;
  }

  window.fetch = async (url, options) => {
    if (typeof url !== "string" || !url.startsWith(route("_dash-"))) return browserFetch(url, options);
    const response = await deliver(whole(url, options));
    // Dash names the callback first, and its later success makes the notice untrue.
    const callback = options?.body?.match?.(/^\{"output":"((?:[^"\\]|\\.)*)"/)?.[1] ?? url;
    if (response.ok) notices.succeeded(callback);
    else notices.failed(callback, "The page could not be updated.", await reason(response), true);
    return response;
  };

  // Sends a file, and gives the server's JSON or an `error`. Only XMLHttpRequest reports progress.
  async function upload(url, file, onprogress) {
    const response = await deliver(({ signal, heard, repeated }) => new Promise((resolve, reject) => {
      const request = new XMLHttpRequest();
      request.open("POST", repeated ? `${url}&repeated=1` : url);
      request.setRequestHeader("Content-Type", "application/octet-stream");
      request.upload.onprogress = (event) => (heard(), onprogress(event));
      request.onerror = request.onabort = reject;
      request.onload = () => {
        if (!request.responseURL.includes(route("uploads?"))) return reject(); // sent to a proxy's sign-in
        const names = ["Content-Type", "Influence-Explorer"].filter((name) => request.getResponseHeader(name));
        const headers = names.map((name) => [name, request.getResponseHeader(name)]);
        resolve(new Response(request.responseText || null, { status: request.status, headers }));
      };
      signal.onabort = () => request.abort();
      request.send(file);
    }));
    const answer = await response.clone().json().catch(() => null);
    if (answer?.link || typeof answer?.error === "string") return answer;
    return { error: `The file was not uploaded. ${await reason(response)}` };
  }

  // Left to itself, the browser would give no reason for a failure, and would not try again.
  async function download(link) {
    link.ariaBusy = "true";
    const slow = setTimeout(() => notices.downloading(true), 1000);
    // A long selection is packed in the link's fragment, which only a body can carry.
    const response = await deliver(whole(link.href, link.hash && { method: "POST", body: link.hash.slice(1) }));
    clearTimeout(slow);
    notices.downloading(false);
    link.ariaBusy = null;
    if (!response.ok) return notices.failed("download", "The file was not downloaded.", await reason(response));
    notices.succeeded("download");
    const header = response.headers.get("Content-Disposition") ?? "";
    const encoded = header.match(/filename\*=UTF-8''([^;]+)/)?.[1];
    const name = encoded ? decodeURIComponent(encoded) : header.match(/filename="?([^";]+)/)?.[1];
    const href = URL.createObjectURL(await response.blob());
    Object.assign(document.createElement("a"), { href, download: name ?? link.download }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }

  async function signOut() {
    const options = { method: "POST", signal: AbortSignal.timeout(SILENCE) };
    const response = await browserFetch(route("sign-out"), options).catch(() => null);
    // Not kept for later: whoever walks away must know that they are still signed in.
    if (response && isOurs(response) && (response.ok || response.status === 401)) return location.reload();
    notices.failed("sign-out", "You are still signed in.", "The server could not be reached. Try again once it answers.");
  }

  addEventListener("click", (event) => {
    if (event.target.closest?.("#sign-out")) signOut();
    const link = event.target.closest?.("a[download]");
    if (!link?.href.startsWith(location.origin + route("")) || event.defaultPrevented) return;
    event.preventDefault();
    if (!link.ariaBusy) download(link);
  });

  // Plots, grids and formulas load their scripts when first shown, and never try a second time.
  addEventListener("error", async (event) => {
    const script = event.target;
    if (!(script instanceof HTMLScriptElement) || !script.onload || script.dataset.copy) return;
    event.stopPropagation(); // the component goes on waiting
    const { src } = script;
    const started = Date.now();
    let loaded = false;
    for (let tries = 1; tries < ATTEMPTS && !loaded; tries++) {
      await reconnect();
      loaded = await new Promise((resolve) => {
        const copy = Object.assign(document.createElement("script"), { src });
        copy.dataset.copy = "true";
        copy.onload = copy.onerror = ({ type }) => resolve(type === "load");
        document.head.append(copy);
      });
    }
    if (loaded) script.dispatchEvent(new Event("load"));
    if (!loaded || Date.now() - started > SCRIPT_DEADLINE) {
      notices.failed("script", "A part of the page may be missing.", "Its script did not load in time.", true);
    }
  }, true);

  addEventListener("offline", reconnect);
  for (const name of ["online", "focus"]) addEventListener(name, () => checkNow());

  window.connection = { upload };
})();
