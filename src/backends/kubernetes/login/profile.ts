import type { OutgoingHttpHeaders } from 'node:http';
import type { TokenSetting } from '../../http/token.js';
import type { Found } from '../../http/variables.js';

/** A program that prints credentials, as `exec` in a kubeconfig names it. */
export interface Plugin {
  readonly command: string;
  readonly args: readonly string[];
  readonly env: Readonly<Record<string, string>>;
  readonly apiVersion: string;
  /** What it is told of the cluster, if it asks. */
  readonly cluster?: object;
  readonly source: string;
}

/** Where a user's credentials come from. */
export interface Login {
  token?: TokenSetting;
  /** `USER:PASSWORD`, for a proxy in front of the API server. */
  password?: Found;
  cert?: Found;
  key?: Found;
  plugin?: Plugin;
  impersonation?: OutgoingHttpHeaders;
}

/** What a context of a kubeconfig, or a pod, says of a cluster and its user. */
export interface Profile {
  servers: Found[];
  ca?: Found;
  serverName?: Found;
  skipVerify?: Found;
  proxy?: Found;
  context?: Found;
  homeNamespace?: string;
  login: () => Login;
}
