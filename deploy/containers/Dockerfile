# `apportion compose` copies this file into a build context, beside the package and its requirements.
# The base image needs the Python version that wrote the context, with venv. If wheels/ holds any wheels, nothing is
# downloaded.
ARG BASE={base}

# A separate build stage keeps the wheels out of the final image.
FROM ${BASE} AS build
COPY requirements.txt /build/
COPY wheels /build/wheels
RUN python3 -m venv /opt/apportion \
    && if ls /build/wheels/*.whl > /dev/null 2>&1; then offline="--no-index --find-links /build/wheels"; fi \
    && /opt/apportion/bin/python -m pip install --quiet --no-cache-dir ${offline:-} --requirement /build/requirements.txt

FROM ${BASE}
COPY --from=build /opt/apportion /opt/apportion
COPY source /opt/source
RUN chmod -R a+rX /opt/source && /opt/apportion/bin/python -m compileall -q /opt/source

ENV PYTHONPATH=/opt/source
USER 10001:10001
ENTRYPOINT ["/opt/apportion/bin/python", "-m", "apportion.cli"]
