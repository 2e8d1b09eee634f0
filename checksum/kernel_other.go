//go:build !amd64 || purego

package checksum

func supportedKernels() []kernel { return []kernel{library} }

func (kernel) sumChunks(_, _ []byte) int { return 0 }
