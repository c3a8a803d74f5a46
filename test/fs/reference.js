/** What `docs/semantics.md` says, as simply as it can be said. Methods give a result, or the name of an errno. */
export class Reference {
  /** Each value is an object of its own, which stands for its version. */
  store = new Map();
  /** Files that are open, by key. One that has lost its name has no key. */
  files = new Map();

  constructor(onConflict) {
    this.onConflict = onConflict;
  }

  /** What a new reader sees. */
  visible(key) {
    return this.files.get(key)?.isNew ? '' : this.store.get(key)?.text;
  }

  open(key, mode) {
    const creates = this.visible(key) === undefined;
    if (creates && mode[0] === 'r') return 'ENOENT';
    if (creates) this.#forget(key);
    if (!this.files.has(key)) this.files.set(key, { key, isNew: creates, handles: new Set() });
    const file = this.files.get(key);
    const base = file.isNew ? undefined : this.store.get(key);
    const handle = { file, mode, base, creates, text: base?.text ?? '', edits: [] };
    file.handles.add(handle);
    if (creates || mode === 'w') this.truncate(handle, 0);
    return handle;
  }

  read(handle) {
    if (!handle.replaces) handle.hasRead = true;
    return handle.text;
  }

  write(handle, text, position) {
    if (handle.mode !== 'a') {
      const edit = (old) => old.slice(0, position).padEnd(position, '\0') + text + old.slice(position + text.length);
      return this.#edit(handle, edit, 'writes');
    }
    const { file } = handle;
    if (file.key) this.#put(handle, (this.store.get(file.key)?.text ?? '') + text);
  }

  truncate(handle, size) {
    if (size === 0) handle.replaces = true;
    this.#edit(handle, (old) => old.slice(0, size).padEnd(size, '\0'), handle.pending ?? 'truncation');
  }

  flush(handle) {
    return handle.pending === 'writes' ? this.commit(handle) : handle.errno;
  }

  commit(handle) {
    if (handle.errno || !handle.pending || !handle.file.key) return handle.errno;
    const current = this.store.get(handle.file.key);
    if (current !== handle.base) {
      if (handle.creates && handle.mode === 'a') return this.#put(handle, current.text);
      if (handle.creates) handle.file.isNew = false;
      if (handle.creates && current) return (handle.errno = 'EEXIST');
      if (handle.hasRead || this.onConflict === 'fail') return (handle.errno = 'ESTALE');
    }
    this.#put(
      handle,
      handle.edits.reduce((text, edit) => edit(text), current?.text ?? ''),
    );
  }

  release(handle) {
    const errno = handle.errno ? undefined : this.commit(handle);
    handle.file.handles.delete(handle);
    if (handle.creates) handle.file.isNew = false;
    if (handle.file.handles.size === 0) this.#forget(handle.file.key);
    return errno;
  }

  unlink(key) {
    if (!this.files.get(key)?.isNew) this.store.delete(key);
    this.#forget(key);
  }

  rename(from, to) {
    const file = this.files.get(from);
    for (const handle of file?.isNew ? [...file.handles].filter(({ pending }) => pending) : []) {
      if (this.commit(handle)) return handle.errno;
    }
    if (!this.store.has(from)) return 'ENOENT';
    this.store.set(to, this.store.get(from)).delete(from);
    this.#forget(to);
    this.files.delete(from);
    if (file) this.files.set(to, Object.assign(file, { key: to }));
  }

  #edit(handle, edit, pending) {
    handle.edits.push(edit);
    Object.assign(handle, { text: edit(handle.text), pending, errno: undefined });
  }

  #put(handle, text) {
    handle.base = { text };
    this.store.set(handle.file.key, handle.base);
    handle.file.isNew = false;
    Object.assign(handle, { text, pending: undefined, creates: false });
    if (!handle.replaces || handle.mode === 'a') Object.assign(handle, { edits: [], replaces: false });
  }

  #forget(key) {
    if (this.files.has(key)) this.files.get(key).key = undefined;
    this.files.delete(key);
  }
}
