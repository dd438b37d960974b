# [PG_MAJOR=18] POSTGRES_PASSWORD=... docker compose -f docker/compose.yaml up --wait
services:
  postgres:
    image: acorn:${PG_MAJOR:-17}
    build:
      context: ..
      dockerfile: docker/Dockerfile
      args:
        BASE: docker.io/library/postgres:${PG_MAJOR:-17}-trixie
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
      # From 18 on, the base image keeps its data elsewhere by default, and then refuses a volume at this path.
      PGDATA: /var/lib/postgresql/data
    command: [postgres, -c, "shared_buffers=${SHARED_BUFFERS:-1GB}", -c, maintenance_work_mem=512MB]
    ports:
      - 127.0.0.1:${POSTGRES_PORT:-5432}:5432
    shm_size: 1gb
    volumes:
      - data:/var/lib/postgresql/data
    restart: unless-stopped

volumes:
  data:
