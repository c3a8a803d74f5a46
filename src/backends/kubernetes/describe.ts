import { quote } from '../../base/quote.js';
import { describeConnection, describeToken, type Description } from '../http/describe.js';
import type { Found } from '../http/variables.js';
import type { Login } from './login/profile.js';
import { resolveSettings, type KubernetesOptions } from './settings.js';

export async function describeSettings(options: KubernetesOptions): Promise<Description> {
  const { context, login: currentLogin, tls, ...chosen } = await resolveSettings(options);
  const login = currentLogin();
  const { label, settings } = describeConnection('Kubernetes', {
    ...chosen,
    tls: { ...tls, cert: login.cert },
    token: describeLogin(login),
  });
  const rows = settings.map((row) => (row.name === 'namespace' && !chosen.namespace ? { ...row, value: 'all' } : row));
  if (!context) return { label, settings: rows };
  const value = quote(context.value);
  return { label: `${label}, context ${value}`, settings: [{ ...context, name: 'context', value }, ...rows] };
}

function describeLogin({ token, plugin, password }: Login): Found {
  if (plugin) return { value: `what the plugin ${quote(plugin.command)} prints`, source: plugin.source };
  return password ? { ...password, value: 'a user name and password' } : describeToken(token ?? {});
}
