package harness

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"time"
)

// Certs is a throwaway authority, and the server and client certificates that it signed for loopback.
// Folder holds ca.pem, server.pem, server.key, client.pem and client.key.
type Certs struct {
	Folder    string
	authority *x509.CertPool
	client    tls.Certificate
}

// NewCerts writes new certificates into a folder.
func NewCerts(folder string) (*Certs, error) {
	c := &Certs{Folder: folder, authority: x509.NewCertPool()}
	var authority tls.Certificate
	for _, name := range []string{"ca", "server", "client"} {
		key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
		if err != nil {
			return nil, err
		}
		template := &x509.Certificate{
			Subject: pkix.Name{
				CommonName: name,
			},
			NotBefore:             time.Now().Add(-time.Hour),
			NotAfter:              time.Now().Add(24 * time.Hour),
			IsCA:                  name == "ca",
			BasicConstraintsValid: true,
			KeyUsage:              x509.KeyUsageDigitalSignature | x509.KeyUsageCertSign,
			DNSNames:              []string{"localhost"},
			IPAddresses:           []net.IP{net.IPv4(127, 0, 0, 1)},
		}
		if name == "ca" {
			authority = tls.Certificate{Leaf: template, PrivateKey: key}
		}
		certificate, err := x509.CreateCertificate(
			rand.Reader,
			template,
			authority.Leaf,
			key.Public(),
			authority.PrivateKey,
		)
		keyBytes, keyErr := x509.MarshalPKCS8PrivateKey(key)
		if err := errors.Join(err, keyErr); err != nil {
			return nil, err
		}
		certificatePEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})
		keyPEM := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyBytes})
		certificateErr := os.WriteFile(c.Path(name+".pem"), certificatePEM, 0o600)
		keyErr = os.WriteFile(c.Path(name+".key"), keyPEM, 0o600)
		if err := errors.Join(certificateErr, keyErr); err != nil {
			return nil, err
		}
		if name == "ca" {
			c.authority.AppendCertsFromPEM(certificatePEM)
		}
		c.client = tls.Certificate{Certificate: [][]byte{certificate}, PrivateKey: key}
	}
	return c, nil
}

// Path names one of the files.
func (c *Certs) Path(name string) string { return filepath.Join(c.Folder, name) }

// Client trusts the authority, and shows the client certificate if mutual.
func (c *Certs) Client(mutual bool) *tls.Config {
	config := &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: c.authority}
	if mutual {
		config.Certificates = []tls.Certificate{c.client}
	}
	return config
}
