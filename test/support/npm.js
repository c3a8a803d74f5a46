import { homedir } from 'node:os';

/** What npm needs to find the developer's registry and cache, which tests otherwise hide. */
export const NPM_ENV = {
  HOME: homedir(),
  NODE_EXTRA_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS,
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_update_notifier: 'false',
};
