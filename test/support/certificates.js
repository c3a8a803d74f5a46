import { join } from 'node:path';
import { sh } from './processes.js';

/** Makes an authority, a certificate of it for a server and one for a client, and an unrelated authority. */
export async function makeCertificates(dir) {
  await sh(
    `make() { name=$1; shift
       openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 \\
         -subj "/CN=$name" -keyout $name.key -out $name.pem "$@"
     }
     leaf() { make "$@" -CA ca.pem -CAkey ca.key -addext basicConstraints=CA:false; }
     make ca; make other
     leaf server -addext subjectAltName=IP:127.0.0.1,DNS:store.example.test
     leaf client -addext extendedKeyUsage=clientAuth`,
    dir,
  );
  const files = (name) => ({ cert: join(dir, `${name}.pem`), key: join(dir, `${name}.key`) });
  return { ca: files('ca').cert, otherCa: files('other').cert, server: files('server'), client: files('client') };
}
