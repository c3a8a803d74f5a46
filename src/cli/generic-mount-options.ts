/** Defaults, options for mount(8) or systemd, and those about what a store lacks: access times, devices, setuid and links. */
const WITHOUT_EFFECT =
  /^(defaults|rw|exec|(no)?(auto|users?|owner|group|suid|dev|(dir|rel|strict)?atime|lazytime|iversion|symfollow)|nomand|nofail|_netdev|async|silent|loud|default_permissions|(user|comment)=.*|[xX]-.*)$/s;

const NO_SYNC = 'kvfs stores a file when it is closed or synced, never at each write. Leave the option out.';
const NO_LABELS = 'kvfs sets no SELinux labels. Leave the option out.';
const REFUSALS = new Map([
  ['remount', 'kvfs cannot change a running mount. Unmount it, and mount it again.'],
  ['sync', NO_SYNC],
  ['dirsync', NO_SYNC],
  ['mand', 'kvfs has advisory locks only. Leave the option out.'],
  ['nonempty', 'kvfs never hides files. Choose an empty directory.'],
  ['context', `${NO_LABELS} For the context of a kubeconfig, write kube_context.`],
  ...['fscontext', 'defcontext', 'rootcontext'].map((name) => [name, NO_LABELS] as const),
]);

export function hasNoEffect(option: string): boolean {
  return WITHOUT_EFFECT.test(option);
}

/** Why an option that other filesystems take cannot be honoured. */
export function refusalOf(name: string): string | undefined {
  return REFUSALS.get(name);
}
