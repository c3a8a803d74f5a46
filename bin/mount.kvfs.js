#!/bin/sh
':' /*
# To Node these lines are a comment. mount(8) gives its helpers no PATH, so a shell looks for Node first:
# beside a global install, as with nvm, and then in the usual places.
self=$(readlink -f "$0")
PATH=${PATH:+$PATH:}/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
prefix=${self%/lib/node_modules/kvfs/bin/mount.kvfs.js}
[ "$prefix" = "$self" ] || PATH=$prefix/bin:$PATH
export PATH
command -v node > /dev/null && exec node "$0" "$@"
echo "kvfs: cannot find node in $PATH. Link it into /usr/local/bin." >&2
exit 1
*/
import { load } from './load.js';

const { start } = await load();
await start(async () => (await import('../dist/cli/mount-helper.js')).helperCommand(process.argv.slice(1)));
