package main

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"ringnode/internal/client"
	"ringnode/internal/config"
)

// findCluster finds the NameNodes that --fs or else the configuration names. It never guesses an address.
func findCluster(flags *pflag.FlagSet) (client.Options, error) {
	var nameservice string
	if flags.Changed("fs") {
		text := flags.Lookup("fs").Value.String()
		uri, err := url.Parse(text)
		if err != nil || uri.Host == "" || !strings.EqualFold(strings.TrimSuffix(text, "/"), "hdfs://"+uri.Host) ||
			strings.Contains(uri.Host, ":") && !isHostAndPort(uri.Host) {
			return client.Options{}, fmt.Errorf("--fs %s: want hdfs://HOST:PORT or hdfs://NAMESERVICE", text)
		}
		if uri.Port() != "" {
			return client.Options{NameNodes: []string{uri.Host}}, nil
		}
		nameservice = uri.Host
	}
	source := config.FromEnvironment()
	if flags.Changed("config") {
		source.Dir = flags.Lookup("config").Value.String()
	}
	cfg, err := loadAsClient(source)
	if err != nil {
		return client.Options{}, listedUnder("cannot use this configuration (--fs hdfs://HOST:PORT needs none)", err)
	}
	service, err := chooseNameservice(cfg.Nameservices, nameservice)
	options := client.Options{DialByHostName: cfg.Addresses.DialByHostName}
	for _, nameNode := range service.NameNodes {
		options.NameNodes = append(options.NameNodes, nameNode.Address)
	}
	return options, err
}

// loadAsClient hides the NameNodes' service addresses, which a DataNode prefers: clients must not crowd those ports.
func loadAsClient(source config.Source) (*config.DataNode, error) {
	source.Client = true
	cfg, err := config.Load(source)
	if err != nil {
		return nil, err
	}
	if cfg.Security.Kerberos != nil {
		return nil, errors.New("the benchmark's client does not support Kerberos")
	}
	if transfer := &cfg.Security.Transfer; transfer.Tokens || transfer.Encrypt {
		return nil, errors.New("the benchmark's client does not support block tokens or encrypted transfer")
	}
	for _, service := range cfg.Nameservices {
		for _, nameNode := range service.NameNodes {
			key := strings.TrimRight("dfs.namenode.servicerpc-address."+service.ID+"."+nameNode.ID, ".")
			source.Overrides = append(source.Overrides, config.Override{Key: key})
		}
	}
	return config.Load(source)
}

func chooseNameservice(services []config.Nameservice, id string) (config.Nameservice, error) {
	if id == "" && len(services) == 1 {
		return services[0], nil
	}
	var uris []string
	for _, service := range services {
		if service.ID == id {
			return service, nil
		}
		if service.ID != "" {
			uris = append(uris, "hdfs://"+service.ID)
		}
	}
	choices := strings.Join(slices.Concat(uris, []string{"hdfs://HOST:PORT"}), " or ")
	if id == "" {
		return config.Nameservice{}, fmt.Errorf("the configuration has several nameservices: give --fs %s", choices)
	}
	return config.Nameservice{}, fmt.Errorf("--fs hdfs://%s has no port, and is no nameservice: want %s", id, choices)
}
