import { join } from 'node:path';
import { sh } from './processes.js';

const MAKE = `make() { name=$1; shift
  openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 \\
    -subj "/CN=$name" -keyout $name.key -out $name.pem "$@"
}`;

/** Makes a CA, a certificate of it for a server and one for a client, and an unrelated CA. */
export async function makeCertificates(dir) {
  await sh(
    `${MAKE}
     leaf() { make "$@" -CA ca.pem -CAkey ca.key -addext basicConstraints=CA:false; }
     make ca; make other
     leaf server -addext subjectAltName=IP:127.0.0.1,DNS:store.example.test
     leaf client -addext extendedKeyUsage=clientAuth`,
    dir,
  );
  const files = (name) => ({ cert: join(dir, `${name}.pem`), key: join(dir, `${name}.key`) });
  return { ca: files('ca').cert, otherCa: files('other').cert, server: files('server'), client: files('client') };
}

/** Makes `root`, an `intermediate` of it, and a `server` and a `client` of that. `chain.pem` is what the server sends. */
export async function makeChain(dir) {
  await sh(
    `${MAKE}
     leaf() { make "$@" -CA intermediate.pem -CAkey intermediate.key -addext basicConstraints=CA:false; }
     make root; make other; make intermediate -CA root.pem -CAkey root.key
     leaf server -addext subjectAltName=IP:127.0.0.1,DNS:store.example.test
     leaf client -addext extendedKeyUsage=clientAuth
     cat server.pem intermediate.pem > chain.pem`,
    dir,
  );
}
