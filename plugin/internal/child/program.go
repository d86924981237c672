package child

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	goplugin "github.com/hashicorp/go-plugin"

	"github.com/clipsmt/clipsmt/plugin/internal/wire"
)

// Find returns the absolute path of the plugin. An empty path means this
// program if it can be its own plugin, and otherwise clipsmt on PATH.
func Find(path string) (string, error) {
	if path == "" && wire.SelfHosted.Load() {
		return os.Executable()
	}
	found, err := exec.LookPath(cmp.Or(path, "clipsmt"))
	if err != nil {
		return "", fmt.Errorf("no plugin: %w; set PluginPath, put clipsmt on PATH, or begin main with server.RunIfPlugin()", err)
	}
	return filepath.Abs(found)
}

// CheckPin compares a file with its SHA-256 in hex, if one is given. It runs
// before every start, since the file may have been replaced since the last.
func CheckPin(path, pin string) error {
	if pin == "" {
		return nil
	}
	sum, err := hex.DecodeString(pin)
	if err != nil || len(sum) != sha256.Size {
		return errors.New("PluginSHA256 must be 64 hex digits, as sha256sum prints them")
	}
	ok, err := (&goplugin.SecureConfig{Checksum: sum, Hash: sha256.New()}).Check(path)
	if err == nil && !ok {
		err = fmt.Errorf("plugin %s does not match PluginSHA256", path)
	}
	return err
}
