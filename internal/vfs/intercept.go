package vfs

// Kind names a file operation.
type Kind string

// The operations that an [Interceptor] sees.
const (
	OpOpen       Kind = "open"
	OpStat       Kind = "stat"
	OpReadDir    Kind = "readdir"
	OpMkdir      Kind = "mkdir"
	OpChmod      Kind = "chmod"
	OpRename     Kind = "rename"
	OpLink       Kind = "link"
	OpAccess     Kind = "access"
	OpMountPoint Kind = "mountpoint"
	OpRemove     Kind = "remove"
	OpRealPath   Kind = "realpath"
	OpSpace      Kind = "space"
	OpRead       Kind = "read"
	OpWrite      Kind = "write"
	OpTruncate   Kind = "truncate"
	OpSync       Kind = "sync"
	OpLock       Kind = "lock"
	OpClose      Kind = "close"
)

// Op is one file operation.
type Op struct {
	Kind Kind
	Path string // For an open file, the path that it was opened by.
	To   string // The target of a rename or a link.
}

// Interceptor stands around each operation. It calls do to let the operation happen.
type Interceptor func(op Op, do func() error) error

// Intercept returns inner with around about each of its operations, those on open files too.
func Intercept(inner FS, around Interceptor) FS { return &interceptedFS{inner, around} }

type interceptedFS struct {
	inner  FS
	around Interceptor
}

// fetch intercepts an operation that has a result.
func fetch[T any](around Interceptor, kind Kind, path string, do func() (T, error)) (T, error) {
	var result T
	err := around(Op{Kind: kind, Path: path}, func() (err error) {
		result, err = do()
		return err
	})
	return result, err
}

func (i *interceptedFS) Open(path string, flags int, mode uint32) (File, error) {
	f, err := fetch(i.around, OpOpen, path, func() (File, error) { return i.inner.Open(path, flags, mode) })
	if err != nil {
		return nil, err
	}
	return &interceptedFile{f, path, i.around}, nil
}

func (i *interceptedFS) Stat(path string) (Info, error) {
	return fetch(i.around, OpStat, path, func() (Info, error) { return i.inner.Stat(path) })
}

func (i *interceptedFS) ReadDir(path string, visit func(Entry)) error {
	return i.around(Op{Kind: OpReadDir, Path: path}, func() error { return i.inner.ReadDir(path, visit) })
}

func (i *interceptedFS) Mkdir(path string, mode uint32) error {
	return i.around(Op{Kind: OpMkdir, Path: path}, func() error { return i.inner.Mkdir(path, mode) })
}

func (i *interceptedFS) Chmod(path string, mode uint32) error {
	return i.around(Op{Kind: OpChmod, Path: path}, func() error { return i.inner.Chmod(path, mode) })
}

func (i *interceptedFS) Rename(from, to string) error {
	return i.around(Op{Kind: OpRename, Path: from, To: to}, func() error { return i.inner.Rename(from, to) })
}

func (i *interceptedFS) Link(from, to string) error {
	return i.around(Op{Kind: OpLink, Path: from, To: to}, func() error { return i.inner.Link(from, to) })
}

func (i *interceptedFS) Access(dir string) error {
	return i.around(Op{Kind: OpAccess, Path: dir}, func() error { return i.inner.Access(dir) })
}

func (i *interceptedFS) MountPoint(path string) (string, error) {
	return fetch(i.around, OpMountPoint, path, func() (string, error) { return i.inner.MountPoint(path) })
}

func (i *interceptedFS) Remove(path string) error {
	return i.around(Op{Kind: OpRemove, Path: path}, func() error { return i.inner.Remove(path) })
}

func (i *interceptedFS) RealPath(path string) (string, error) {
	return fetch(i.around, OpRealPath, path, func() (string, error) { return i.inner.RealPath(path) })
}

func (i *interceptedFS) Space(path string) (Space, error) {
	return fetch(i.around, OpSpace, path, func() (Space, error) { return i.inner.Space(path) })
}

func (i *interceptedFS) MaxOpenFiles() int { return i.inner.MaxOpenFiles() }

type interceptedFile struct {
	inner  File
	path   string
	around Interceptor
}

func (f *interceptedFile) Fd() int { return f.inner.Fd() }

func (f *interceptedFile) ReadAt(p []byte, offset int64) (int, error) {
	return fetch(f.around, OpRead, f.path, func() (int, error) { return f.inner.ReadAt(p, offset) })
}

func (f *interceptedFile) WriteAt(p []byte, offset int64) (int, error) {
	return fetch(f.around, OpWrite, f.path, func() (int, error) { return f.inner.WriteAt(p, offset) })
}

func (f *interceptedFile) Stat() (Info, error) { return fetch(f.around, OpStat, f.path, f.inner.Stat) }

func (f *interceptedFile) Truncate(size int64) error {
	return f.around(Op{Kind: OpTruncate, Path: f.path}, func() error { return f.inner.Truncate(size) })
}

func (f *interceptedFile) Chmod(mode uint32) error {
	return f.around(Op{Kind: OpChmod, Path: f.path}, func() error { return f.inner.Chmod(mode) })
}

func (f *interceptedFile) Sync() error { return f.around(Op{Kind: OpSync, Path: f.path}, f.inner.Sync) }

func (f *interceptedFile) Lock() error { return f.around(Op{Kind: OpLock, Path: f.path}, f.inner.Lock) }

func (f *interceptedFile) Close() error {
	return f.around(Op{Kind: OpClose, Path: f.path}, f.inner.Close)
}
