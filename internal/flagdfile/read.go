package flagdfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/open-feature/flagd/core/pkg/utils"

	"github.com/clipsmt/clipsmt/internal/textfile"
)

const maxFileBytes = 32 << 20

// ReadJSON returns the JSON or YAML file at path as JSON, converted as flagd
// would. Errors begin with the path.
func ReadJSON(path string) ([]byte, error) {
	text, err := textfile.Load(path, maxFileBytes)
	if err != nil {
		return nil, err
	}
	switch trimmed := bytes.TrimSpace(text); {
	case len(trimmed) == 0:
		return nil, fmt.Errorf("%s: the file is empty", path)
	case trimmed[0] != '{':
		converted, err := utils.YAMLToJSON(text)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		return []byte(converted), nil
	}
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(text, new(json.RawMessage))); ok {
		return nil, fmt.Errorf("%s:%d: %w", path, 1+bytes.Count(text[:syntax.Offset-1], []byte("\n")), syntax)
	}
	return text, nil
}
