package standin

import (
	"strconv"

	"github.com/milvus-io/milvus-proto/go-api/v2/schemapb"
)

// The limits of util/function/embedding: a request may hold five of a provider's batches.

const (
	batchesInARequest  = 5
	usualProviderBatch = 128
	usualTEIBatch      = 32
)

func (c *Collection) checkEmbeddingBatch(rows uint32) error {
	for _, function := range c.Schema.GetFunctions() {
		embeds, name := function.GetType() == schemapb.FunctionType_TextEmbedding, function.GetName()
		if most := maxBatch(function); embeds && int(rows) > most {
			return InvalidParameter.Errorf("numRows [%d] > function [%s]'s max batch [%d]", rows, name, most)
		}
	}
	return nil
}

func maxBatch(function *schemapb.FunctionSchema) int {
	batch, params := usualProviderBatch, map[string]string{}
	for _, pair := range function.GetParams() {
		params[pair.GetKey()] = pair.GetValue()
	}
	if params["provider"] == "tei" {
		batch = usualTEIBatch
		if given, err := strconv.Atoi(params["max_client_batch_size"]); err == nil {
			batch = given
		}
	}
	return batchesInARequest * batch
}
