package harness

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"

	"milvusflight/internal/check"
)

// Binary returns the program that $MILVUS_FLIGHT_BINARY names, or else builds it.
var Binary = sync.OnceValues(func() (string, error) {
	if path := os.Getenv("MILVUS_FLIGHT_BINARY"); path != "" {
		return path, nil
	}
	path := filepath.Join(Root(), ".cache", "bin", "milvus-flight")
	build := exec.Command("go", "build", "-o", path, "./cmd/milvus-flight")
	build.Dir = Root()
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w: %s", err, output)
	}
	return path, nil
})

// Program prepares a run of the binary, whose environment says where the services are.
func (e *Env) Program(args ...string) *exec.Cmd {
	binary, err := Binary()
	command := exec.Command(binary, args...)
	if err != nil {
		command.Err = err
	}
	settings := map[string]string{
		"MILVUS_URI":         e.MilvusURI,
		"TOKEN":              e.Token,
		"STORAGE":            e.Storage,
		"STORAGE_ENDPOINT":   e.Endpoint,
		"STORAGE_REGION":     "us-east-1",
		"STORAGE_ACCESS_KEY": e.AccessKey,
		"STORAGE_SECRET_KEY": e.SecretKey,
		"LISTEN":             "127.0.0.1:0",
	}
	if e.Certs != nil {
		settings["MILVUS_TLS_CA"] = e.Certs.Path("ca.pem")
		settings["MILVUS_TLS_CERT"], settings["MILVUS_TLS_KEY"] = e.Certs.Path("client.pem"), e.Certs.Path("client.key")
	}
	command.Env = os.Environ()
	for name, value := range settings {
		command.Env = append(command.Env, "MILVUS_FLIGHT_"+name+"="+value)
	}
	return command
}

// Run runs the binary, and fails the test unless it exits with this code.
func (e *Env) Run(t testing.TB, code int, args ...string) (stdout, stderr string) {
	t.Helper()
	var out, errs bytes.Buffer
	command := e.Program(args...)
	command.Stdout, command.Stderr = &out, &errs
	if err := command.Run(); command.ProcessState.ExitCode() != code {
		t.Fatalf("milvus-flight %s should exit with %d: %v\n%s%s", strings.Join(args, " "), code, err, &out, &errs)
	}
	return out.String(), errs.String()
}

// Process is a server in a process of its own.
type Process struct {
	*exec.Cmd
	URI, Address string

	mu  sync.Mutex
	log bytes.Buffer
}

// StartProcess starts a Program that serves, and waits until it listens. The caller stops it.
func StartProcess(command *exec.Cmd) (*Process, error) {
	p := &Process{Cmd: command}
	command.Stderr = writerFunc(func(b []byte) (int, error) {
		p.mu.Lock()
		defer p.mu.Unlock()
		return p.log.Write(b)
	})
	output, err := command.StdoutPipe()
	if err == nil {
		err = command.Start()
	}
	if err != nil {
		return nil, err
	}
	line, err := bufio.NewReader(output).ReadString('\n')
	if errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("the server did not start (%w): %s", command.Wait(), p.Log())
	}
	p.URI = strings.TrimSpace(strings.TrimPrefix(line, "listening on "))
	_, p.Address, _ = strings.Cut(p.URI, "://")
	return p, err
}

// Serve runs "milvus-flight serve" for the length of the test.
func (e *Env) Serve(t testing.TB, flags ...string) *Process {
	t.Helper()
	p, err := StartProcess(e.Program(append([]string{"serve"}, flags...)...))
	check.OK(t, err)
	t.Cleanup(p.Stop)
	return p
}

// Stop kills the server, if it still runs.
func (p *Process) Stop() {
	_ = p.Process.Kill()
	_ = p.Wait()
}

// Log returns what the server has written to standard error.
func (p *Process) Log() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.log.String()
}

// PeakMemory returns the most bytes that the process has had resident. It needs Linux.
func (p *Process) PeakMemory() (int64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Process.Pid))
	if err != nil {
		return 0, err
	}
	kibibytes, err := strconv.ParseInt(string(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindSubmatch(status)[1]), 10, 64)
	return kibibytes << 10, err
}
