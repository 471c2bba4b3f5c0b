package main

import (
	"context"
	"fmt"
	"io"
	"net/url"
	"strings"

	"github.com/spf13/cobra"

	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/protocol"
)

// session is the flags of a command that talks to Milvus itself, with no server in between.
type session struct {
	connection
	token    string
	database string
}

// addTo adds the flags, and has the database settled before the command runs.
func (s *session) addTo(c *cobra.Command) {
	f := c.Flags()
	s.addFlags(f)
	f.StringVar(&s.token, "token", "", "Milvus credentials: user:password, or an API key")
	f.StringVar(&s.database, "database", "", `the database (default: the path of --milvus-uri, or "default")`)
	c.PreRunE = func(c *cobra.Command, _ []string) (err error) {
		var warnings []string
		s.database, warnings, err = s.chooseDatabase(s.database)
		warn(c.ErrOrStderr(), warnings...)
		return err
	}
}

// with runs work as the holder of the token.
func (s *session) with(ctx context.Context, work func(context.Context, *openCluster) error) error {
	cluster, err := s.open()
	if err != nil {
		return err
	}
	defer cluster.close()
	return work(milvusrpc.WithToken(ctx, s.token), cluster)
}

// chooseDatabase returns the database that is named, or else the one in the path of Milvus's URI, as pymilvus does.
func (c *connection) chooseDatabase(named string) (database string, warnings []string, err error) {
	u, err := url.Parse(withScheme(c.milvusURI, false))
	if err != nil {
		return "", nil, usageError{milvusrpc.ErrBadURI}
	}
	home := strings.Trim(u.Path, "/")
	if named == "" && strings.Contains(home, "/") {
		return "", nil, usagef("the path of --milvus-uri must be the name of a database, or be left out")
	}
	database, warnings = protocol.Home(home).Choose(named)
	if u.RawQuery != "" || u.Fragment != "" {
		warnings = append(warnings, "what follows ? or # in Milvus's URI has no effect: its path names the database")
	}
	return database, warnings, nil
}

func warn(stderr io.Writer, warnings ...string) {
	for _, text := range warnings {
		fmt.Fprintln(stderr, "milvus-flight: warning:", text)
	}
}
