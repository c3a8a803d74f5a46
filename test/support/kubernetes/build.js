import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { CACHE, withApt } from '../downloads.js';
import { findOnPath } from '../processes.js';

// Debian ships only kubectl, but its source package has the whole of Kubernetes 1.20.
const RECIPE = `
  apt source --download-only kubernetes
  apt download golang-github-modern-go-reflect2-dev golang-github-json-iterator-go-dev
  for deb in *.deb; do dpkg-deb -x "$deb" debs; done
  export GOPATH="$PWD/go" GOCACHE="$PWD/go-cache" GO111MODULE=off CGO_ENABLED=0 GOFLAGS=
  version=$(echo kubernetes_*.orig.tar.* | sed -E 's/.*[_y]([0-9.]+)[.]orig.*/v\\1/')
  mkdir -p go/src/k8s.io/kubernetes
  tar xf kubernetes_*.orig.tar.* -C go/src/k8s.io/kubernetes --strip-components=1
  cd go/src/k8s.io/kubernetes

  # The vendored copies of these two panic on the maps of Go 1.18 and later.
  for name in github.com/modern-go/reflect2 github.com/json-iterator/go; do
    rm -r "vendor/$name"; cp -r "$GOPATH/../debs/usr/share/gocode/src/$name" "vendor/$name"
  done
  # The package lacks the generated OpenAPI definitions. Only the set-up of authentication cannot do without a config.
  sed -i -e '/^\\sgeneratedopenapi "/d' -e 's/generatedopenapi.GetOpenAPIDefinitions/nil/' \\
    -e 's/^\\sgenericConfig.Authorization.Authorizer, .* = BuildAuthorizer/genericConfig.OpenAPIConfig = nil; &/' \\
    cmd/kube-apiserver/app/server.go

  go build -tags providerless -o "$GOPATH/../kube-apiserver" \\
    -ldflags "-s -w -X k8s.io/kubernetes/vendor/k8s.io/component-base/version.gitVersion=$version" ./cmd/kube-apiserver`;

/** `kube-apiserver` from PATH, else built from Debian 12's source. That requires Go, and takes minutes once. */
export async function findApiServer() {
  const target = join(CACHE, 'system', 'kube-apiserver');
  const found = findOnPath('kube-apiserver') ?? (existsSync(target) && target);
  if (found) return found;
  if (!findOnPath('go')) throw new Error('put kube-apiserver on PATH, or install Go so that it can be built');
  console.log('Building kube-apiserver. That takes a few minutes, once.');
  const work = join(CACHE, 'kube-apiserver-build');
  rmSync(work, { recursive: true, force: true });
  await withApt(RECIPE, work, { suite: 'bookworm', types: ['deb', 'deb-src'] });
  mkdirSync(join(CACHE, 'system'), { recursive: true });
  renameSync(join(work, 'kube-apiserver'), target);
  rmSync(work, { recursive: true });
  return target;
}
