# Put PLATFORM_SECRET and VALKEY_PASSWORD (letters and digits) in a file named .env beside this.
services:
  hub:
    build: .
    init: true
    restart: unless-stopped
    stop_grace_period: 30s
    ports:
      - "127.0.0.1:8787:8787"
    environment:
      PLATFORM_SECRET: ${PLATFORM_SECRET:?set it in .env}
      REDIS_URL: redis://:${VALKEY_PASSWORD:?set it in .env}@valkey:6379
      ROOST_BLOB_URL: file:///data/blobs
    volumes:
      - hub-data:/data
    depends_on:
      - valkey

  valkey:
    image: valkey/valkey:9
    restart: unless-stopped
    user: valkey
    environment:
      VALKEY_PASSWORD: ${VALKEY_PASSWORD:?set it in .env}
    # The configuration comes on stdin, which keeps the password off the command line.
    command:
      - sh
      - -c
      - |
        exec valkey-server - <<CONFIG
        dir /data
        appendonly yes
        appendfsync always
        maxmemory-policy noeviction
        requirepass $$VALKEY_PASSWORD
        CONFIG
    volumes:
      - valkey-data:/data

volumes:
  hub-data:
  valkey-data:
