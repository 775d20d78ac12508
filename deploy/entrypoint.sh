#!/bin/sh
# The image's `offramp`. Numba reads compiled kernels only from a folder that it may write to.
if [ ! -d "$NUMBA_CACHE_DIR" ]; then
  cp -R /opt/offramp/kernels "$NUMBA_CACHE_DIR.$$" && mv -T "$NUMBA_CACHE_DIR.$$" "$NUMBA_CACHE_DIR"
fi
exec /opt/offramp/bin/offramp "$@"
