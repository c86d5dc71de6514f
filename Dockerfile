FROM python:3.12-slim AS build
COPY . /source
RUN python -m venv /opt/roost \
    && /opt/roost/bin/pip install --no-cache-dir -c /source/constraints.txt /source

FROM python:3.12-slim
COPY --from=build /opt/roost /opt/roost
RUN useradd --system --create-home roost && install -d -o roost -m 700 /data
USER roost
ENV PATH=/opt/roost/bin:$PATH ROOST_HOST=0.0.0.0 ROOST_DATA_DIR=/data PORT=8787
VOLUME /data
EXPOSE 8787
HEALTHCHECK CMD ["python", "-c", "import os, urllib.request as r; r.urlopen(f'http://127.0.0.1:{os.environ[\"PORT\"]}/ready', timeout=5)"]
CMD ["roost", "serve"]
