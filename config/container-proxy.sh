#!/bin/sh
# Starts HAProxy on the haproxy.cfg beside this file, with a self-signed certificate unless one is there.
set -eu
umask 077
pem="$FAX_FOLDER/proxy.pem"

if [ ! -e "$pem" ]; then
  openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 7300 -subj /CN=ippfax \
    -addext "subjectAltName = DNS:localhost, IP:127.0.0.1" -addext "basicConstraints = critical, CA:FALSE" \
    -keyout - -out - >"$pem.new"
  sync "$pem.new"
  mv "$pem.new" "$pem"
fi
openssl x509 -in "$pem" -noout -fingerprint -sha256
exec haproxy -db -f "$(dirname "$0")/haproxy.cfg"
