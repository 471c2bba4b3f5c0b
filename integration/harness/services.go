// Package harness starts the real services for the integration tests and the benchmark, and asks Milvus for the
// answers that ours are compared with. Nothing here shares code with the read or write path that it checks.
package harness

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"milvusflight/internal/check"
	"milvusflight/internal/milvusrpc"
)

const variablePrefix = "MILVUS_FLIGHT_TEST_"

// The profiles of integration/services.py.
const (
	S3     = "s3"
	Folder = "folder"
	TLS    = "tls"
	Lite3  = "lite3"
	Lite2  = "lite2"
)

// Env is a running Milvus and its storage.
type Env struct {
	Profile   string
	MilvusURI string
	Token     string // root's; empty without authorization
	Storage   string // as --storage takes it
	Endpoint  string
	AccessKey string
	SecretKey string
	Stall     time.Duration // of storage; 0 for the default
	Certs     *Certs        // of the tls profile
	RPC       *milvusrpc.Client

	launcher *exec.Cmd // nil for a Milvus that someone else runs
	commands io.WriteCloser
	answers  *bufio.Reader
}

// Root is the checkout's folder.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	if filepath.IsAbs(file) {
		return filepath.Join(filepath.Dir(file), "..", "..")
	}
	return "." // built with -trimpath, and so run by make
}

// External reports whether the environment names a Milvus, which is then used in place of any profile.
func External() bool { return os.Getenv(variablePrefix+"MILVUS_URI") != "" }

// Start starts a profile, or attaches to the external Milvus. The caller stops it.
func Start(profile string) (*Env, error) { return start(profile) }

// start passes the flags to integration/services.py.
func start(profile string, flags ...string) (*Env, error) {
	e, get := &Env{}, os.Getenv
	if !External() {
		variables, err := e.launch(profile, flags)
		if err != nil {
			return nil, errors.Join(err, e.Stop())
		}
		get = func(name string) string { return variables[name] }
	}
	value := func(name string) string { return get(variablePrefix + name) }
	e.MilvusURI, e.Token = value("MILVUS_URI"), value("TOKEN")
	e.Storage = cmp.Or(value("STORAGE"), "s3://a-bucket/files")
	e.Endpoint = cmp.Or(value("STORAGE_ENDPOINT"), "http://127.0.0.1:9000")
	e.AccessKey, e.SecretKey = cmp.Or(value("ACCESS_KEY"), "minioadmin"), cmp.Or(value("SECRET_KEY"), "minioadmin")
	if e.Profile = value("PROFILE"); e.Profile == "" {
		e.Profile = map[bool]string{true: S3, false: Folder}[strings.HasPrefix(e.Storage, "s3://")]
	}
	var err error
	if e.RPC, err = milvusrpc.Dial(milvusrpc.Config{URI: e.MilvusURI, TLS: e.milvusTLS()}); err != nil {
		return nil, errors.Join(err, e.Stop())
	}
	return e, nil
}

func (e *Env) milvusTLS() *tls.Config {
	if e.Certs == nil {
		return nil
	}
	return e.Certs.Client(true)
}

func (e *Env) launch(profile string, flags []string) (variables map[string]string, err error) {
	args := append([]string{filepath.Join(Root(), "integration", "services.py"), profile}, flags...)
	if profile == TLS {
		folder, err := os.MkdirTemp("", "milvus-flight-certs-")
		if err != nil {
			return nil, err
		}
		if e.Certs, err = NewCerts(folder); err != nil {
			return nil, err
		}
		args = append(args, "--certs", folder)
	}
	launcher := exec.Command(filepath.Join(Root(), ".cache", "venv", "bin", "python"), args...)
	launcher.Stderr = os.Stderr
	if e.commands, err = launcher.StdinPipe(); err != nil {
		return nil, err
	}
	output, err := launcher.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := launcher.Start(); err != nil {
		return nil, fmt.Errorf(`run "make services" first: %w`, err)
	}
	e.launcher, e.answers = launcher, bufio.NewReader(output)
	line, err := e.answers.ReadBytes('\n')
	if err != nil {
		return nil, fmt.Errorf("profile %s did not start: %w", profile, err)
	}
	return variables, json.Unmarshal(line, &variables)
}

// Stop stops what Start started.
func (e *Env) Stop() error {
	if e.RPC != nil {
		_ = e.RPC.Close()
	}
	if e.Certs != nil {
		defer os.RemoveAll(e.Certs.Folder)
	}
	if e.launcher == nil {
		return nil
	}
	return errors.Join(e.commands.Close(), e.launcher.Wait())
}

// Control sends "stop" or "start" to Milvus, which keeps its data. A test that uses it must not be parallel.
// It skips the test on an external Milvus.
func (e *Env) Control(t testing.TB, command string) {
	t.Helper()
	if e.launcher == nil {
		t.Skip("this Milvus is not ours to restart")
	}
	_, err := fmt.Fprintln(e.commands, command)
	check.OK(t, err)
	_, err = e.answers.ReadString('\n')
	check.OK(t, err)
}

var current *Env

// Main runs a package's tests once on each profile, or on those in MILVUS_FLIGHT_TEST_PROFILES.
// With -short it starts nothing.
func Main(m *testing.M, profiles ...string) (code int) {
	_ = flag.Set("test.parallel", "24") // the tests mostly wait for Milvus
	list := flag.Bool("list-profiles", false, "print the profiles that the tests would run on")
	flag.Parse()
	if testing.Short() {
		return m.Run()
	}
	if chosen := os.Getenv(variablePrefix + "PROFILES"); chosen != "" {
		profiles = strings.Split(chosen, ",")
	}
	if External() {
		profiles = profiles[:1]
	}
	if *list {
		fmt.Println(strings.Join(profiles, "\n"))
		return 0
	}
	for _, profile := range profiles {
		var flags []string
		if profile == S3 { // the others keep the timers that users have, and so their races
			flags = []string{"--hurried"}
		}
		var err error
		if current, err = start(profile, flags...); err == nil {
			fmt.Println("=== PROFILE", current.Profile)
			code = max(code, m.Run())
			err = current.Stop()
		}
		if err != nil {
			fmt.Println("FAIL:", err)
			code = 1
		}
	}
	return code
}

// On returns the running services if they are one of these profiles, and otherwise skips the test.
func On(t testing.TB, profiles ...string) *Env {
	t.Helper()
	if current == nil {
		t.Skip("needs services, which -short leaves out")
	}
	if !slices.Contains(profiles, current.Profile) {
		t.Skipf("runs on %v", profiles)
	}
	return current
}

// Context acts as root towards Milvus.
func (e *Env) Context() context.Context { return milvusrpc.WithToken(context.Background(), e.Token) }

// Variables name the services to another process, as integration/services.py does.
func (e *Env) Variables() (list []string) {
	for name, value := range map[string]string{
		"PROFILE": e.Profile, "MILVUS_URI": e.MilvusURI, "TOKEN": e.Token, "STORAGE": e.Storage,
		"STORAGE_ENDPOINT": e.Endpoint, "ACCESS_KEY": e.AccessKey, "SECRET_KEY": e.SecretKey,
	} {
		list = append(list, variablePrefix+name+"="+value)
	}
	return list
}
