"""Certificates made for one test, and nginx on loopback as docs/hosting.md sets it up."""

import os
import re
import shutil
import subprocess
from contextlib import contextmanager

from tests.browser.harness import stop, wait_for_port
from tests.catalogue import ROOT, missing_tool

HOST = "stats.localhost"  # a public name to the server, and loopback to Chromium


def certificate(folder, name, host=None, signer=None):
    """The paths of a certificate and its key: a host's, signed by `signer`, or an authority's."""
    if not shutil.which("openssl"):
        missing_tool("openssl is not installed")
    made = folder / f"{name}.pem", folder / f"{name}.key"
    options = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-noenc", "-days", "2"]
    options += ["-subj", f"/CN={name}", "-out", made[0], "-keyout", made[1]]
    if host:
        options += ["-addext", f"subjectAltName={host}", "-addext", "basicConstraints=CA:FALSE"]
    else:
        options += ["-addext", "keyUsage=keyCertSign"]
    if signer:
        options += ["-CA", signer[0], "-CAkey", signer[1]]
    subprocess.run(["openssl", "req", "-x509", *options], check=True, capture_output=True)
    return made


@contextmanager
def nginx(folder, port, upstream_port, prefix):
    """Yields the public address. Only names, ports and paths differ from the manual's."""
    program = shutil.which("nginx", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if not program:
        missing_tool("nginx is not installed")
    certificate(folder, "stats", f"DNS:{HOST}")
    manual = (ROOT / "docs/hosting.md").read_text("utf-8")
    (site,) = re.findall(r"^```nginx\n(.*?)^```", manual, re.S | re.M)
    for theirs, ours in {
        "location /influence": f"location {prefix or '/'}",
        "listen 443": f"listen 127.0.0.1:{port}",
        "127.0.0.1:8050": f"127.0.0.1:{upstream_port}",
        "stats.example.org": HOST,
        "/etc/ssl/": f"{folder}/",
        "/var/log/nginx/": f"{folder}/",
    }.items():
        assert theirs in site
        site = site.replace(theirs, ours)
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    temporary = "".join(f"{kind}_temp_path {folder}/{kind};\n" for kind in kinds)
    # One process, which keeps this user's right to the test's folder.
    main = f"daemon off;\nmaster_process off;\npid {folder}/nginx.pid;\nevents {{}}\n"
    (folder / "nginx.conf").write_text(f"{main}http {{\naccess_log off;\n{temporary}{site}}}\n")
    log = folder / "nginx.log"
    process = subprocess.Popen([program, "-p", folder, "-c", folder / "nginx.conf", "-e", log])
    try:
        wait_for_port(process, port, log)
        yield f"https://{HOST}:{port}"
    finally:
        stop(process)
