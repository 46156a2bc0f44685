// Command oci makes and publishes the image from which OpenBao installs the
// plugin. It needs no Docker.
package main

import (
	"archive/tar"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log"
	"net/http"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/google/go-containerregistry/pkg/authn"
	"github.com/google/go-containerregistry/pkg/name"
	"github.com/google/go-containerregistry/pkg/registry"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/layout"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/remote"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
	"github.com/google/go-containerregistry/pkg/v1/types"
)

const usage = `usage:
  oci build DIRECTORY VERSION OUTPUT.tar   one image for each DIRECTORY/OS/ARCH
  oci push INPUT.tar REPOSITORY:TAG        prints the digest; logs in as docker does.
                                           A TAG that is a version must be the image's.
  oci serve 127.0.0.1:PORT                 a registry in memory, to try those with`

// versionKey is the annotation that holds an image's version.
const versionKey = "org.opencontainers.image.ref.name"

// versionShape matches v1, 1.2 and v1.2.3-rc.1, and neither latest nor a commit.
var versionShape = regexp.MustCompile(`^([vV]\d+|\d+\.\d+)(\.\d+)*([-_].*)?$`)

func main() {
	log.SetFlags(0)
	if err := run(os.Args[1:]); err != nil {
		log.Fatal(err)
	}
}

func run(args []string) error {
	switch {
	case len(args) == 4 && args[0] == "build":
		return build(args[1], args[2], args[3])
	case len(args) == 3 && args[0] == "push":
		digest, err := push(args[1], args[2])
		if err == nil {
			fmt.Println(digest)
		}
		return err
	case len(args) == 2 && args[0] == "serve" && strings.HasPrefix(args[1], "127.0.0.1:"):
		return (&http.Server{Addr: args[1], Handler: registry.New(), ReadHeaderTimeout: time.Minute}).ListenAndServe()
	}
	return errors.New(usage)
}

// build writes an OCI layout whose one entry, named version, is the index of
// all platforms.
func build(dir, version, output string) error {
	index := mutate.IndexMediaType(empty.Index, types.OCIImageIndex)
	platforms, _ := fs.Glob(os.DirFS(dir), "*/*")
	if len(platforms) == 0 {
		return fmt.Errorf("%s holds no OS/ARCH", dir)
	}
	for _, p := range platforms {
		platform := &v1.Platform{OS: path.Dir(p), Architecture: path.Base(p)}
		img, err := image(filepath.Join(dir, p), platform)
		if err != nil {
			return err
		}
		index = mutate.AppendManifests(index, mutate.IndexAddendum{Add: img, Descriptor: v1.Descriptor{Platform: platform}})
	}

	work, err := os.MkdirTemp("", "oci")
	if err != nil {
		return err
	}
	defer os.RemoveAll(work)
	top := mutate.AppendManifests(empty.Index, mutate.IndexAddendum{
		Add: index, Descriptor: v1.Descriptor{Annotations: map[string]string{versionKey: version}},
	})
	if _, err := layout.Write(work, top); err != nil {
		return err
	}
	archive, err := pack(work)
	if err != nil {
		return err
	}
	return os.WriteFile(output, archive, 0o644) //nolint:gosec // A release is public.
}

// image has dir's files at its root, where OpenBao looks for the binary.
func image(dir string, platform *v1.Platform) (v1.Image, error) {
	files, err := pack(dir)
	if err != nil {
		return nil, err
	}
	layer, err := tarball.LayerFromOpener(func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(files)), nil },
		tarball.WithMediaType(types.OCILayer), tarball.WithCompressedCaching)
	if err != nil {
		return nil, err
	}
	base := mutate.ConfigMediaType(mutate.MediaType(empty.Image, types.OCIManifestSchema1), types.OCIConfigJSON)
	base, err = mutate.ConfigFile(base, &v1.ConfigFile{OS: platform.OS, Architecture: platform.Architecture, RootFS: v1.RootFS{Type: "layers"}})
	if err != nil {
		return nil, err
	}
	return mutate.AppendLayers(base, layer)
}

func push(input, target string) (v1.Hash, error) {
	ref, err := name.ParseReference(target)
	if err != nil {
		return v1.Hash{}, err
	}
	work, err := os.MkdirTemp("", "oci")
	if err != nil {
		return v1.Hash{}, err
	}
	defer os.RemoveAll(work)
	if out, err := exec.Command("tar", "-C", work, "-xf", input).CombinedOutput(); err != nil { //nolint:gosec // The caller's own file.
		return v1.Hash{}, fmt.Errorf("%w: %s", err, out)
	}
	top, err := layout.ImageIndexFromPath(work)
	if err != nil {
		return v1.Hash{}, err
	}
	manifest, err := top.IndexManifest()
	if err != nil || len(manifest.Manifests) != 1 {
		return v1.Hash{}, cmp.Or(err, fmt.Errorf("%s must hold one index", input))
	}
	if err := checkTag(ref.Identifier(), manifest.Manifests[0].Annotations[versionKey]); err != nil {
		return v1.Hash{}, err
	}
	digest := manifest.Manifests[0].Digest
	index, err := top.ImageIndex(digest)
	if err != nil {
		return v1.Hash{}, err
	}
	return digest, remote.WriteIndex(ref, index, remote.WithAuthFromKeychain(authn.DefaultKeychain))
}

// checkTag refuses a tag that misnames the image's version. OpenBao pulls the tag
// that its block gives as the version. If it registers plugins itself and the
// binary reports another, no node becomes active.
func checkTag(tag, version string) error {
	if tag != version && versionShape.MatchString(tag) {
		return fmt.Errorf("the plugin in this image is %s, so OpenBao could not register it as %s; push it as %[1]s, or build it again with VERSION set", version, tag)
	}
	return nil
}

// pack makes a tar of dir's files that depends on their names and bytes alone.
func pack(dir string) ([]byte, error) {
	var archive bytes.Buffer
	files, w := os.DirFS(dir), tar.NewWriter(&archive)
	err := fs.WalkDir(files, ".", func(file string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := fs.ReadFile(files, file)
		if err != nil {
			return err
		}
		header := &tar.Header{Name: file, Mode: 0o644, Size: int64(len(content))}
		if strings.HasPrefix(file, "vault-plugin-") {
			header.Mode = 0o755
		}
		if err = w.WriteHeader(header); err == nil {
			_, err = w.Write(content)
		}
		return err
	})
	err = cmp.Or(err, w.Close())
	return archive.Bytes(), err
}
