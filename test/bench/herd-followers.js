// `herd-followers.js KIND ADDRESS PREFIX COUNT`. It prints a line each time that all followers have had one more change.
import { silentLog } from '../../dist/base/log.js';
import { createConsulStore } from '../../dist/index.js';
import { withPrefix } from '../../dist/store/prefix.js';
import { Follower } from '../../dist/tree/follower.js';
import { followPlainly } from './plain-query.js';

const [kind, address, prefix, count] = process.argv.slice(2);
let changes = 0;
const changed = () => void (++changes % count === 0 && console.log(changes));

async function followWithKvfs() {
  const store = withPrefix(createConsulStore({ address: [address], env: {} }), prefix);
  const follower = new Follower(store, { timeout: 60_000, values: true, log: silentLog, apply: changed });
  await follower.update();
  void follower.follow(new AbortController().signal);
}

for (let n = 0; n < count; n++) await (kind === 'kvfs' ? followWithKvfs() : followPlainly(address, prefix, changed));
