package main

import (
	"context"
	"fmt"

	"github.com/spf13/cobra"
)

func verifyCommand() *cobra.Command {
	c := &cobra.Command{
		Use:   "verify COLLECTION",
		Short: "Check that a read from storage equals Milvus's Query and count(*)",
		Long: `Check that a read from storage equals Milvus's Query and count(*), and fail if it does not.
The collection must be loaded, and nobody should write to it meanwhile. ` +
			`The check takes about 100 bytes of memory a row.`,
		Example: `  milvus-flight verify docs
  milvus-flight verify docs --filter 'year >= 2020' --json`,
		Args: takes(1, 1),
	}
	var s selection
	s.addRowFlags(c)
	asJSON := jsonFlag(c)
	c.RunE = func(c *cobra.Command, args []string) error {
		read, err := s.command(args[0])
		if err != nil {
			return err
		}
		return s.with(c.Context(), func(ctx context.Context, cluster *openCluster) error {
			var bar progress
			found, err := cluster.Compare(ctx, read, func(total int64) func(int64) {
				bar = newProgress(c.ErrOrStderr(), "comparing", total, inRows)
				return bar.add
			})
			if bar.done(); err != nil {
				return err
			}
			out := c.OutOrStdout()
			if *asJSON {
				err = printJSON(out, found)
			} else {
				fmt.Fprintf(out,
					"Storage has %d rows with %d keys. Milvus's count(*) is %d, and its Query gives %d rows.\n",
					found.StorageRows, found.StorageKeys, found.Count, found.QueryRows)
				for _, example := range found.Examples {
					fmt.Fprintln(out, " ", example)
				}
				if found.Differences == 0 {
					fmt.Fprintln(out, "They agree in every value.")
				}
			}
			if found.Differences > 0 {
				return fmt.Errorf("storage and Milvus differ on collection %q (differences: %d)",
					args[0], found.Differences)
			}
			return err
		})
	}
	return c
}
