package harness

import (
	"io"
	"log"
	"net/http"
	"net/http/httputil"
	"net/url"
)

// Forward passes requests on to an HTTP service. It keeps their Host header, which S3 signatures cover.
func Forward(endpoint string) http.Handler {
	target, _ := url.Parse(endpoint) // our own services' addresses are valid
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.Transport = &http.Transport{MaxIdleConnsPerHost: 128, DisableCompression: true}
	proxy.ErrorLog = log.New(io.Discard, "", 0)
	return proxy
}
