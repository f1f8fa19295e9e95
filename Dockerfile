FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY app app
COPY service service
COPY oracles oracles
RUN python -m venv /opt/multigroup \
    && /opt/multigroup/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home multigroup
COPY --from=build /opt/multigroup /opt/multigroup
ENV PATH="/opt/multigroup/bin:$PATH" \
    PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/opt/multigroup/kernels
WORKDIR /home/multigroup
# Compile the numerical code now, so that a container on a like processor starts without doing so.
# It belongs to root, so it is trusted under any user, and it is only read.
RUN ["python", "-m", "service.runtime.precompile"]
USER 10001
EXPOSE 8000
CMD ["multigroup", "serve", "--host", "0.0.0.0"]
