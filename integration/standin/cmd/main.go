// Command cmd serves the stand-in for tests that are not in Go. Its first line of input is a standin.Config in JSON.
// It prints its addresses as a line of JSON, and serves until its input ends.
package main

import (
	"encoding/json"
	"io"
	"log"
	"os"

	"milvusflight/integration/standin"
)

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	var config standin.Config
	input := json.NewDecoder(os.Stdin)
	input.DisallowUnknownFields()
	if err := input.Decode(&config); err != nil {
		return err
	}
	folder, err := os.MkdirTemp("", "milvus-stand-in-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder)
	if config.Root == "" {
		config.Root = folder
	}
	m, err := standin.Serve(config)
	if err != nil {
		return err
	}
	defer m.Close()
	addresses := map[string]string{"uri": m.URI, "cloud": m.CloudURL(), "root": m.Root}
	if err := json.NewEncoder(os.Stdout).Encode(addresses); err != nil {
		return err
	}
	_, err = io.Copy(io.Discard, os.Stdin)
	return err
}
