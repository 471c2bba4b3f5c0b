package main

import (
	"bufio"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"os"
	"os/signal"
	"path"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	embeddedMemoryLimit = 256 << 20 // it counts against a Spark executor's overhead
	parentPoll          = 200 * time.Millisecond
	orphanGrace         = 2 * time.Second // to take back a write that was cut short
)

// embed reads the settings that the jar or the Python package writes to standard input.
// The context that it returns ends when that parent does.
func (s *serve) embed(ctx context.Context, stdin io.Reader) (context.Context, error) {
	parent := os.Getppid()
	input := bufio.NewReader(stdin)
	line, _ := input.ReadBytes('\n')
	var settings struct {
		Options     map[string]string `json:"options"`
		AccessToken string            `json:"access_token"`
		TicketKey   string            `json:"ticket_key"`
		Socket      bool              `json:"socket"`
	}
	if json.Unmarshal(line, &settings) != nil || settings.AccessToken == "" {
		return nil, usagef(
			`--embedded needs a line of JSON on standard input, with "options" (all strings) and "access_token"`)
	}
	s.listen, s.drainTimeout, s.memoryLimit = "127.0.0.1:0", 0, embeddedMemoryLimit
	s.config.AccessToken, s.config.TicketKey = settings.AccessToken, settings.TicketKey
	options := newJobOptions(settings.Options)
	s.socket = settings.Socket && (options.get("milvus.flight.socket") == "" || options.flag("milvus.flight.socket"))
	if err := s.applyOptions(options); err != nil {
		return nil, err
	}
	// Ctrl-C in a notebook or shell reaches the whole process group, and is meant for the job alone.
	signal.Ignore(os.Interrupt, syscall.SIGPIPE)

	ctx, end := context.WithCancel(ctx)
	orphaned := func() {
		end()
		time.AfterFunc(orphanGrace, func() { os.Exit(0) })
	}
	go func() {
		_, _ = io.Copy(io.Discard, input)
		orphaned()
	}()
	go func() { // a fork of the parent may hold the pipe open
		for os.Getppid() == parent {
			time.Sleep(parentPoll)
		}
		orphaned()
	}()
	return ctx, nil
}

// listenPrivately makes a Unix socket in a new folder that only this user can enter.
// The folder also goes when ctx ends, since an orphan may exit before its calls have ended.
func listenPrivately(ctx context.Context) (listener *net.UnixListener, remove func(), err error) {
	for _, parent := range []string{os.TempDir(), "/tmp"} { // a socket's path has room for only about 100 bytes
		var folder string
		if folder, err = os.MkdirTemp(parent, "milvus-flight-"); err != nil {
			continue
		}
		folder, _ = filepath.Abs(folder)
		remove = func() { _ = os.RemoveAll(folder) }
		if listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: filepath.Join(folder, "rows")}); err == nil {
			context.AfterFunc(ctx, remove)
			return listener, remove, nil
		}
		remove()
	}
	return nil, nil, err
}

// jobOptions are a Spark job's options. Reading them here, once, keeps the jar and the Python package in agreement.
type jobOptions struct {
	values map[string]string
	errs   []error
}

func newJobOptions(typed map[string]string) *jobOptions {
	o := &jobOptions{values: map[string]string{}}
	for key, value := range typed {
		o.values[strings.ToLower(strings.TrimSpace(key))] = strings.TrimSpace(value)
	}
	return o
}

func (o *jobOptions) get(key string) string { return o.values[strings.ToLower(key)] }

func (o *jobOptions) failf(format string, args ...any) {
	o.errs = append(o.errs, fmt.Errorf(format, args...))
}

func (o *jobOptions) flag(key string) bool {
	on, err := strconv.ParseBool(cmp.Or(strings.ToLower(o.get(key)), "false"))
	if err != nil {
		o.failf("option %s must be true or false, not %q", key, o.get(key))
	}
	return on
}

func (c *connection) applyOptions(o *jobOptions) error {
	c.milvusURI, c.restURI = o.milvusURI(), o.get("milvus.rest.uri")
	if strings.HasPrefix(c.milvusURI, "https://") {
		c.milvusTLS = clientTLS{
			ca:         cmp.Or(o.get("milvus.secure.caCert"), o.get("milvus.secure.serverPemPath")),
			cert:       o.get("milvus.secure.clientCert"),
			key:        o.get("milvus.secure.clientKey"),
			serverName: o.get("milvus.secure.serverName"),
		}
	}
	c.storage = o.storage()
	endpoint := cmp.Or(o.get("milvus.storage.endpoint"), "localhost:9000")
	c.s3.Endpoint = withScheme(endpoint, o.flag("milvus.storage.useSSL"))
	c.s3.AccessKey, c.s3.SecretKey = o.get("milvus.storage.user"), o.get("milvus.storage.password")
	c.s3.IAM = o.flag("milvus.storage.useIAM")
	c.s3.Region, c.s3.Addressing = o.get("milvus.storage.region"), strings.ToLower(o.get("milvus.storage.addressing"))
	c.zilliz.APIURL = o.get("zillizcloud.apiUrl")
	c.zilliz.Cluster, c.zilliz.Region = o.get("zillizcloud.instanceID"), o.get("zillizcloud.region")
	if folder := strings.TrimRight(o.get("milvus.backup.dir"), "/"); folder != "" {
		parent, _ := path.Split(folder)
		c.backups = cmp.Or(parent, ".")
	}
	if limit := o.get("milvus.flight.memoryLimit"); limit != "" {
		if err := c.memoryLimit.Set(limit); err != nil {
			o.failf("option milvus.flight.memoryLimit: %w", err)
		}
	}
	return errors.Join(o.errs...)
}

// milvusURI leaves out the path: the parent names that database in each command.
func (o *jobOptions) milvusURI() string {
	key, port := "milvus.uri", ""
	if o.get(key) == "" {
		key, port = "milvus.host", o.get("milvus.port")
	}
	address := cmp.Or(o.get(key), "localhost")
	if ip := net.ParseIP(address); ip != nil && ip.To4() == nil {
		address = "[" + address + "]"
	}
	u, err := url.Parse(withScheme(address, false))
	if err != nil || u.Hostname() == "" || u.User != nil {
		o.failf("option %s must be a host, with or without a scheme and a port, and with no credentials in it", key)
		return ""
	}
	if n, err := strconv.ParseUint(cmp.Or(port, "1"), 10, 16); err != nil || n == 0 {
		o.failf("option milvus.port must be a port number, not %q", port)
	}
	if u.Port() != "" && port != "" && port != u.Port() && port != "19530" {
		o.failf("option milvus.host names port %s, but milvus.port is %s", u.Port(), port)
	}
	scheme, defaultPort := "http", "19530"
	if u.Scheme == "https" && key == "milvus.uri" {
		defaultPort = "443"
	}
	if u.Scheme == "https" || o.flag("milvus.secure") {
		scheme = "https"
	}
	return scheme + "://" + net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), port, defaultPort))
}

func (o *jobOptions) storage() string {
	root, given := o.values["milvus.rootpath"]
	if !given {
		root = "files"
	}
	switch fs := strings.ToLower(strings.TrimRight(cmp.Or(o.get("milvus.fs"), "s3a"), ":/")); fs {
	case "s3", "s3a", "s3n":
		return "s3://" + cmp.Or(strings.Trim(o.get("milvus.bucket"), "/"), "a-bucket") + "/" + strings.Trim(root, "/")
	case "file":
		return "file://" + strings.TrimPrefix(root, "file://")
	}
	o.failf("option milvus.fs must be s3a://, s3:// or file://, not %q", o.get("milvus.fs"))
	return ""
}
