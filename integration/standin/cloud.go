package standin

import (
	"context"
	"strings"
)

// Cloud is an account of Zilliz Cloud. The service is closed, so its import API follows its published description.
type Cloud struct {
	Clusters map[string]string // the cluster that each API key is for

	Bucket               string // the user's, as a URL such as s3://a-bucket
	AccessKey, SecretKey string // that open it
	Token                string // that goes with short-lived keys
}

// CloudURL is the address of Zilliz Cloud's API.
func (m *Milvus) CloudURL() string { return m.URI + CloudPrefix }

func (c Cloud) admit(apiKey, cluster string) error {
	own, known := c.Clusters[apiKey]
	if !known {
		return errUnknownCaller
	}
	if own != cluster {
		return Code(80001).Errorf("the API key is not valid for this cluster")
	}
	return nil
}

func (m *Milvus) createCloudImport(ctx context.Context, r *RESTRequest) (any, error) {
	cloud := m.config.Cloud
	if r.AccessKey != cloud.AccessKey || r.SecretKey != cloud.SecretKey || r.Token != cloud.Token {
		return nil, InvalidParameter.Errorf("no access to the bucket")
	}
	byKeys := *r
	byKeys.Files = nil
	for _, group := range r.ObjectURLs {
		keys, err := tryEach(group, cloud.keyOf)
		if err != nil {
			return nil, err
		}
		byKeys.Files = append(byKeys.Files, keys)
	}
	return m.createImport(ctx, &byKeys)
}

func (m *Milvus) describeCloudImport(ctx context.Context, r *RESTRequest) (any, error) {
	job, err := m.pollImportByText(ctx, r)
	if err != nil {
		return nil, err
	}
	return job.asRecord(), nil
}

func (c Cloud) keyOf(url string) (string, error) {
	key, ok := strings.CutPrefix(url, c.Bucket+"/")
	if !ok {
		return "", InvalidParameter.Errorf("%s is no URL of an object in %s", url, c.Bucket)
	}
	return key, nil
}
