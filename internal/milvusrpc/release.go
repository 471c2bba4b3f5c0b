package milvusrpc

import (
	"context"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/internal/fault"
	"milvusflight/internal/release"
	"milvusflight/internal/version"
)

// Release asks Milvus which release it is. It asks each time, since Milvus may be upgraded under a running server.
func (c *Client) Release(ctx context.Context) (release.Release, error) {
	reply, err := c.GetVersion(ctx, &milvuspb.GetVersionRequest{}, Patiently)
	build := release.Parse(reply.GetVersion())
	if fault.Is(err, fault.Denied) {
		build = release.Parse("a release that it does not name")
	} else if err != nil && !fault.Is(err, fault.Unsupported) {
		return release.Release{}, err
	}
	if build.Named() {
		return build, nil
	}
	described, err := c.describedRelease(ctx, build.String())
	switch {
	case err != nil:
		return release.Release{}, err
	case described.Named():
		return described, nil
	case build.String() == "" && described.String() == "":
		return release.Parse(release.OldLite), nil
	}
	return build, nil
}

// description is what Connect said of a build.
type description struct {
	build   string
	release release.Release
}

// describedRelease asks Connect, where Zilliz Cloud names the line that it follows. Milvus keeps a record of each
// such call for a day, so the answer is remembered for as long as the build is the same.
func (c *Client) describedRelease(ctx context.Context, build string) (release.Release, error) {
	if last := c.described.Load(); last != nil && last.build == build {
		return last.release, nil
	}
	us := &commonpb.ClientInfo{SdkType: "milvus-flight", SdkVersion: version.Number()}
	reply, err := c.Connect(ctx, &milvuspb.ConnectRequest{ClientInfo: us}, Patiently)
	if fault.Is(err, fault.Unavailable) {
		return release.Release{}, err
	}
	described := release.Parse(reply.GetServerInfo().GetBuildTags())
	if err == nil && build != "" {
		c.described.Store(&description{build, described})
	}
	return described, ctx.Err()
}

// Ping fails unless Milvus answers. A refusal is an answer, so it needs no credentials.
func (c *Client) Ping(ctx context.Context) error {
	_, err := c.GetVersion(ctx, &milvuspb.GetVersionRequest{})
	if fault.Is(err, fault.Unauthenticated, fault.Denied, fault.Unsupported) {
		return nil
	}
	return err
}
