FROM python:3.11-slim
WORKDIR /app

# Figures for print take the letters of other scripts from these fonts.
# They are not pinned, since Debian withdraws a version when it has a newer one.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends fonts-noto-core fonts-noto-cjk \
    && rm -rf /var/lib/apt/lists/*

COPY requirements.txt ./
RUN pip install --no-cache-dir -r requirements.txt

COPY pyproject.toml README.md ./
COPY influence_core influence_core
COPY influence_ui influence_ui
COPY pages pages
COPY assets assets
RUN pip install --no-cache-dir --no-deps .

RUN useradd --create-home --uid 1000 influence && install -d -o influence /data
USER 1000
WORKDIR /home/influence
ENV INFLUENCE_HOST=0.0.0.0 INFLUENCE_PORT=8050 INFLUENCE_DATA_DIR=/data
VOLUME /data
EXPOSE 8050

HEALTHCHECK --start-period=20s CMD ["python", "-c", "import http.client, os; c = http.client.HTTPConnection('127.0.0.1', int(os.environ['INFLUENCE_PORT']), timeout=5); c.request('GET', '/health'); raise SystemExit(c.getresponse().status != 200)"]
CMD ["influence-explorer", "serve"]
