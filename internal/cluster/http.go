package cluster

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"
)

// client uses no proxy, and keeps no connection that a restart would break.
var client = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: time.Minute}

func get(ctx context.Context, addr, path string, query url.Values) ([]byte, error) {
	return fetch(ctx, client, url.URL{Scheme: "http", Host: addr, Path: path, RawQuery: query.Encode()})
}

func fetch(ctx context.Context, client *http.Client, target url.URL) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target.String(), nil)
	if err != nil {
		return nil, err
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	page, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("get %v: %s: %.300s", &target, response.Status, page)
	}
	return page, err
}

func getBean(ctx context.Context, addr, name string, value any) error {
	return fetchBean(ctx, client, "http", addr, name, value)
}

func fetchBean(ctx context.Context, client *http.Client, scheme, addr, name string, value any) error {
	page, err := fetch(ctx, client, url.URL{Scheme: scheme, Host: addr, Path: "/jmx", RawQuery: url.Values{"qry": {name}}.Encode()})
	if err != nil {
		return err
	}
	var reply struct{ Beans []json.RawMessage }
	if err := decode(page, &reply); err != nil {
		return err
	}
	if len(reply.Beans) == 0 {
		return fmt.Errorf("%s has no bean %s", addr, name)
	}
	return decode(reply.Beans[0], value)
}

func decode(page []byte, value any) error {
	if err := json.Unmarshal(page, value); err != nil {
		return fmt.Errorf("decode %.300q: %w", page, err)
	}
	return nil
}
