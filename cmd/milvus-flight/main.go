// Command milvus-flight is an Arrow Flight server for Milvus, and a command line for moving collections in and out.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"milvusflight/internal/version"
)

// Exit codes.
const (
	exitFailure     = 1
	exitUsage       = 2
	exitInterrupted = 130
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	os.Exit(run(ctx, takeArguments(), os.Stdin, os.Stdout, os.Stderr))
}

// failure is an error of the work itself. Any other error is one of usage.
type failure struct{ error }

func (f failure) Unwrap() error { return f.error }

// usageError is a mistake in the arguments that shows only once a command runs.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := newRoot()
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	command, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
		return 0
	case ctx.Err() != nil:
		fmt.Fprintf(stderr, "milvus-flight: interrupted: %v\n", err)
		return exitInterrupted
	case errors.As(err, new(failure)):
		fmt.Fprintf(stderr, "milvus-flight: %v\n", err)
		return exitFailure
	}
	fmt.Fprintf(stderr, "milvus-flight: %v\nTry \"%s --help\".\n", err, command.CommandPath())
	return exitUsage
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "milvus-flight",
		Short: "Move data between Milvus and Spark, Arrow and files",
		Long: `Move data between Milvus and Spark, Arrow and files.

Each flag is also an environment variable: --milvus-uri is MILVUS_FLIGHT_MILVUS_URI.
The exit code is 0 on success, 1 on a failure, 2 on a mistake in usage and 130 on an interrupt.`,
		Version:       version.Number(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	for _, command := range commands() {
		command.PersistentPreRunE = func(c *cobra.Command, _ []string) error { return applyEnvironment(c.Flags()) }
		work := command.RunE
		command.RunE = func(c *cobra.Command, args []string) error {
			err := work(c, args)
			if err == nil || errors.As(err, new(usageError)) {
				return err
			}
			return failure{err}
		}
		root.AddCommand(command)
	}
	return root
}

func commands() []*cobra.Command {
	return []*cobra.Command{
		serveCommand(), lsCommand(), planCommand(), exportCommand(),
		loadCommand(), verifyCommand(), inspectCommand(), versionCommand(),
	}
}

// takes checks the number of arguments, and names them when it is wrong. A most of -1 is any number.
func takes(least, most int) cobra.PositionalArgs {
	return func(c *cobra.Command, args []string) error {
		if len(args) < least || most >= 0 && len(args) > most {
			return fmt.Errorf("wrong number of arguments: the usage is %q", c.UseLine())
		}
		return nil
	}
}
