package webhdfs

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"ringnode/internal/rpc"
)

// placePatience is how long a request waits for another to end. It outlasts a burst of small files.
const placePatience = 5 * time.Second

// places bound the requests that hold an HDFS client, and so their memory and descriptors. Nil has no bound.
type places chan struct{}

func newPlaces(n int) places {
	if n <= 0 {
		return nil
	}
	return make(places, n)
}

func (p places) take(ctx context.Context) (leave func(), _ error) {
	if p == nil {
		return func() {}, nil
	}
	ctx, cancel := context.WithTimeout(ctx, placePatience)
	defer cancel()
	leave = func() { <-p }
	select {
	case p <- struct{}{}: // Also for a caller that has closed its half, which ends ctx.
		return leave, nil
	default:
	}
	select {
	case p <- struct{}{}:
		return leave, nil
	case <-ctx.Done():
		return nil, &exception{http.StatusServiceUnavailable, rpc.RetriableException,
			fmt.Sprintf("The DataNode is at its limit of %d WebHDFS requests. Try again later.", cap(p))}
	}
}
