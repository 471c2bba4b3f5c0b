package main

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"

	"milvusflight/internal/check"
	"milvusflight/internal/version"
)

func runWith(args ...string) (code int, output string) {
	var out bytes.Buffer
	code = run(context.Background(), args, strings.NewReader(""), &out, &out)
	return code, out.String()
}

// None of these gets as far as a connection or a listener.
func TestExitCodesAndMessages(t *testing.T) {
	for _, c := range []struct {
		args    string
		code    int
		mention string
	}{
		{"version", 0, "milvus-flight " + version.Number()},
		{"version --json", 0, `"protocol": 1`},
		{"completion bash", 0, "complete "},
		{"exprot", exitUsage, "export"},
		{"export docs", exitUsage, "export COLLECTION FILE"},
		{"export docs out.csv", exitUsage, "--format"},
		{"plan docs --method fast", exitUsage, `"fast"`},
		{"plan docs --backup nightly", exitUsage, "--backups"},
		{"ls --colour", exitUsage, "--colour"},
		{"ls --storage gs://bucket", exitUsage, "gs://"},
		{"ls --milvus-uri http://user:hunter2@127.0.0.1", exitUsage, "no credentials"},
		{"serve --memory-limit lots", exitUsage, "512MiB"},
		{"serve --tls-key server.key", exitUsage, "--tls-cert"},
		{"serve --embedded", exitUsage, "standard input"},
		{"inspect main_test.go", exitFailure, "neither a binlog nor Parquet"},
		{"export docs no/such/folder.parquet", exitFailure, "no/such/folder.parquet"},
	} {
		code, output := runWith(strings.Fields(c.args)...)
		leaksPassword := strings.Contains(output, "hunter2")
		if code != c.code || !strings.Contains(output, c.mention) || leaksPassword {
			t.Errorf("%s exits with %d, and should with %d and %q:\n%.500s", c.args, code, c.code, c.mention, output)
		}
	}
}

func TestReachingBeyondLoopbackTakesAFlag(t *testing.T) {
	for want, change := range map[string]func(*serve){
		"--allow-plaintext":    func(*serve) {},
		"--allow-open-backups": func(s *serve) { s.allowPlaintext, s.backups = true, "backups" },
		"<nil>": func(s *serve) {
			s.allowPlaintext, s.backups, s.config.AccessToken = true, "backups", "secret"
		},
	} {
		for _, address := range []string{":8815", "0.0.0.0:8815", "[::]:8815"} {
			s := &serve{listen: address}
			s.config.MaxStreams, s.config.TicketTTL = 1, 1
			change(s)
			if _, err := s.check(); !strings.Contains(fmt.Sprint(err), want) {
				t.Errorf("--listen %s gives %v, not %s", address, err, want)
			}
		}
	}
}

func TestAFlagBeatsItsVariable(t *testing.T) {
	t.Setenv("MILVUS_FLIGHT_METHOD", "from-variable")
	if _, output := runWith("plan", "docs"); !strings.Contains(output, "from-variable") {
		t.Error(output)
	}
	if _, output := runWith("plan", "docs", "--method", "from-flag"); !strings.Contains(output, "from-flag") {
		t.Error(output)
	}
}

func TestJobOptionsAsPeopleTypeThem(t *testing.T) {
	for want, options := range map[string]map[string]string{
		"http://localhost:19530 s3://a-bucket/files http://localhost:9000": {},
		"http://db:1 s3://b/a/b http://s3:9000": {
			" MILVUS.Host ": " http://db:1/ ", "milvus.bucket": "b/", "milvus.rootPath": "/a/b/",
			"milvus.storage.endpoint": "http://s3:9000",
		},
		"https://[::1]:2 s3://a-bucket/ https://s3": {
			"milvus.host": "::1", "milvus.port": "2", "milvus.secure": "TRUE", "milvus.rootpath": "",
			"milvus.storage.endpoint": "s3", "milvus.storage.useSSL": "true",
		},
		"https://cloud:443 file:///data http://localhost:9000": {
			"milvus.uri": "https://cloud", "milvus.host": "unused", "milvus.fs": "file://", "milvus.rootpath": "/data",
		},
		"names port 1, but milvus.port is 2":             {"milvus.host": "db:1", "milvus.port": "2"},
		`milvus.secure must be true or false, not "yes"`: {"milvus.secure": "yes"},
	} {
		var c connection
		err := c.applyOptions(newJobOptions(options))
		got := fmt.Sprint(c.milvusURI, " ", c.storage, " ", c.s3.Endpoint)
		if got != want && !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%v gives %s (%v), not %s", options, got, err, want)
		}
	}
}

func TestTheManualHasEveryFlagAndDefault(t *testing.T) {
	page, err := os.ReadFile("../../docs/cli.md")
	if err != nil {
		t.Fatal(err)
	}
	documented := map[string][]string{}
	flagAndDefault := regexp.MustCompile("(?m)^\\| `--([a-z-]+)` \\|([^|]*)\\|")
	for _, row := range flagAndDefault.FindAllStringSubmatch(string(page), -1) {
		documented[row[1]] = append(documented[row[1]], row[2])
	}
	real := map[string]bool{}
	for _, command := range commands() {
		if !strings.Contains(string(page), "`milvus-flight "+command.Use+"`") || command.Example == "" {
			t.Errorf("%s is not in the manual, or has no example", command.Use)
		}
		command.Flags().VisitAll(func(f *pflag.Flag) {
			real[f.Name] = true
			unset := slices.Contains([]string{"", "[]", "false", "0", "-1"}, f.DefValue)
			givesDefault := func(cell string) bool { return unset || strings.Contains(cell, "`"+f.DefValue+"`") }
			if !slices.ContainsFunc(documented[f.Name], givesDefault) {
				t.Errorf("the manual lacks --%s with its default %q", f.Name, f.DefValue)
			}
		})
	}
	if !maps.EqualFunc(real, documented, func(bool, []string) bool { return true }) {
		t.Errorf("the manual has flags %v, and the program %v",
			slices.Sorted(maps.Keys(documented)), slices.Sorted(maps.Keys(real)))
	}
}

func TestTheSocketsFolderGoesWithTheParent(t *testing.T) {
	ctx, orphan := context.WithCancel(t.Context())
	defer orphan()
	listener, remove, err := listenPrivately(ctx)
	check.OK(t, err)
	defer remove()
	defer listener.Close()
	orphan()
	for range 3000 {
		if _, err := os.Stat(filepath.Dir(listener.Addr().String())); os.IsNotExist(err) {
			return
		}
		time.Sleep(10 * time.Millisecond)
	}
	t.Error("the folder stays")
}
