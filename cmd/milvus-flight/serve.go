package main

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"time"

	"github.com/spf13/cobra"

	"milvusflight/flightserver"
)

type serve struct {
	connection
	config        flightserver.Config
	listen        string
	metricsListen string
	tls           serverTLS
	drainTimeout  time.Duration

	allowPlaintext, allowOpenBackups, embedded, socket bool
}

func serveCommand() *cobra.Command {
	s := &serve{}
	c := &cobra.Command{
		Use:   "serve",
		Short: "Run the Arrow Flight server",
		Example: `  # Beside a stock Milvus
  milvus-flight serve

  # Shared, with secrets in the environment
  export MILVUS_FLIGHT_STORAGE_ACCESS_KEY=... MILVUS_FLIGHT_STORAGE_SECRET_KEY=... MILVUS_FLIGHT_TICKET_KEY=...
  milvus-flight serve --listen :8815 --tls-cert server.pem --tls-key server.key \
    --milvus-uri http://milvus:19530 --storage s3://my-bucket/files --storage-endpoint http://minio:9000`,
		Args: takes(0, 0),
		RunE: func(c *cobra.Command, _ []string) error { return s.run(c) },
	}
	f := c.Flags()
	s.addFlags(f)
	f.StringVar(&s.listen, "listen", "127.0.0.1:8815", "where to listen; port 0 picks a free one")
	f.StringVar(&s.tls.cert, "tls-cert", "", "PEM `file` of the server's certificate")
	f.StringVar(&s.tls.key, "tls-key", "", "PEM `file` of that certificate's key")
	f.StringVar(&s.tls.clientCA, "tls-client-ca", "",
		"PEM `file` of the authorities that must have signed each caller's certificate")
	f.StringVar(&s.config.AccessToken, "access-token", "", "a secret that every caller must send in x-access-token")
	f.StringVar(&s.config.TicketKey, "ticket-key", "",
		"the secret that signs tickets; replicas share it (default: random)")
	f.DurationVar(&s.config.TicketTTL, "ticket-ttl", 24*time.Hour, "how long a ticket is valid")
	f.StringVar(&s.config.Advertise, "advertise", "",
		"the `URI` to name in endpoints, such as grpc+tls://flight.example.com:443 (default: none)")
	f.StringVar(&s.metricsListen, "metrics-listen", "", "where to serve /metrics, /healthz and /readyz")
	f.IntVar(&s.config.MaxStreams, "max-streams", 1024, "the most calls open at once")
	f.DurationVar(&s.drainTimeout, "drain-timeout", 25*time.Second, "how long open calls may go on after SIGTERM")
	f.BoolVar(&s.allowPlaintext, "allow-plaintext", false, "listen beyond loopback without TLS")
	f.BoolVar(&s.allowOpenBackups, "allow-open-backups", false,
		"offer --backups beyond loopback without --access-token")
	f.BoolVar(&s.embedded, "embedded", false, "run for a parent process, which writes the settings to standard input")
	return c
}

func (s *serve) run(c *cobra.Command) (err error) {
	ctx, level := c.Context(), slog.LevelInfo
	if s.embedded {
		if ctx, err = s.embed(ctx, c.InOrStdin()); err != nil {
			return err
		}
		level = slog.LevelWarn
	}
	s.config.Logger = slog.New(slog.NewJSONHandler(c.ErrOrStderr(), &slog.HandlerOptions{Level: level}))
	if s.config.TLS, err = s.tls.load(); err != nil {
		return usagef("TLS from callers: %w", err)
	}
	address, err := s.check()
	if err != nil {
		return err
	}
	var warnings []string
	if s.config.Database, warnings, err = s.chooseDatabase(""); err != nil {
		return err
	}
	for _, text := range warnings {
		s.config.Logger.Warn(text)
	}
	s.config.Metrics = flightserver.NewMetrics()
	s.milvusRetry, s.storageRetry = s.config.Metrics.RetryCounter("milvus"), s.config.Metrics.RetryCounter("storage")
	cluster, err := s.open()
	if err != nil {
		return err
	}
	defer cluster.close()
	s.config.Cluster, s.config.Allocator, s.config.MemoryLimit = cluster.Cluster, cluster.alloc, int64(s.memoryLimit)
	server := flightserver.New(s.config)

	listener, err := net.ListenTCP("tcp", address)
	if err != nil {
		return err
	}
	defer listener.Close()
	if s.metricsListen != "" {
		stop, err := s.serveMonitoring(server.Monitoring())
		if err != nil {
			return err
		}
		defer stop()
	}
	scheme := "grpc"
	if s.config.TLS != nil {
		scheme = "grpc+tls"
	}
	addresses := fmt.Sprintf("%s://%s", scheme, listener.Addr())
	if s.socket {
		if local, remove, err := listenPrivately(ctx); err == nil { // if not, the parent reads over Flight
			defer remove()
			server.ServeSocket(local)
			addresses += " and unix://" + local.Addr().String()
		}
	}
	fmt.Fprintln(c.OutOrStdout(), "listening on", addresses)
	return s.serveUntil(ctx, server, listener)
}

func isFlightURI(text string) bool {
	u, err := url.Parse(text)
	if err != nil || u.Host == "" {
		return false
	}
	return u.Scheme == "grpc" || u.Scheme == "grpc+tcp" || u.Scheme == "grpc+tls"
}

// check refuses settings that would expose more than the operator has asked for, and returns the address to listen on.
func (s *serve) check() (*net.TCPAddr, error) {
	address, err := net.ResolveTCPAddr("tcp", s.listen)
	if err != nil {
		return nil, usagef("--listen must look like HOST:PORT: %w", err)
	}
	guarded := s.config.AccessToken != "" || s.allowOpenBackups
	switch exposed := !address.IP.IsLoopback(); {
	case exposed && s.config.TLS == nil && !s.allowPlaintext:
		return nil, usagef("--listen %s reaches beyond loopback, where callers' passwords would travel unencrypted: "+
			"give --tls-cert and --tls-key, or --allow-plaintext", s.listen)
	case exposed && s.backups != "" && !guarded:
		return nil, usagef("backups carry no privileges, so anyone who can reach %s could read them: "+
			"give --access-token, or --allow-open-backups", s.listen)
	case s.config.Advertise != "" && !isFlightURI(s.config.Advertise):
		return nil, usagef("--advertise must look like grpc://HOST:PORT or grpc+tls://HOST:PORT, not %q",
			s.config.Advertise)
	case s.config.MaxStreams < 1 || s.config.TicketTTL <= 0:
		return nil, usagef("--max-streams and --ticket-ttl must be above zero")
	}
	return address, nil
}

func (s *serve) serveMonitoring(handler http.Handler) (stop func(), err error) {
	listener, err := net.Listen("tcp", s.metricsListen)
	if err != nil {
		return nil, fmt.Errorf("--metrics-listen: %w", err)
	}
	server := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second}
	go func() { _ = server.Serve(listener) }()
	s.config.Logger.Info("serving metrics", "address", listener.Addr().String())
	return func() { _ = server.Close() }, nil
}

func (s *serve) serveUntil(ctx context.Context, server *flightserver.Server, listener net.Listener) error {
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	s.config.Logger.Info("draining", "seconds", s.drainTimeout.Seconds())
	deadline, cancel := context.WithTimeout(context.Background(), s.drainTimeout)
	defer cancel()
	if !server.Shutdown(deadline) && !s.embedded {
		s.config.Logger.Warn("calls were still open at the deadline, and were cut")
	}
	return nil
}
