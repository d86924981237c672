// Package flagdfile serves a file of flagd's flag definitions with flagd's own
// evaluator.
//
// flagd's OpenFeature provider has a file mode too, but it always logs to
// standard error, cannot list flags or evaluate one of unknown type, misses a
// file replaced by an older one, and drops every flag while the file is empty.
package flagdfile

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"sync"

	"github.com/open-feature/flagd/core/pkg/evaluator"
	"github.com/open-feature/flagd/core/pkg/logger"
	"github.com/open-feature/flagd/core/pkg/model"
	"github.com/open-feature/flagd/core/pkg/store"
	flagsync "github.com/open-feature/flagd/core/pkg/sync"
	"github.com/open-feature/go-sdk/openfeature"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/clipsmt/clipsmt/internal/untyped"
)

const name = "flagd"

// A File is an OpenFeature provider. From Init to Shutdown it follows changes
// to the file, and keeps the last good flags while the file is broken.
type File struct {
	untyped.Resolver
	path      string
	log       *slog.Logger
	store     *store.Store
	evaluator *evaluator.JSON
	events    chan openfeature.Event

	mu   sync.Mutex
	stop func() // nil unless the file is watched

	// The watcher alone uses these.
	loaded []byte
	fault  string
}

// Open loads the file at path.
func Open(path string, log *slog.Logger) (*File, error) {
	flagdLog := logger.NewLogger(warningsTo(log, path), false)
	flags, err := store.NewStore(flagdLog, []string{path})
	if err != nil {
		return nil, err
	}
	f := &File{path: path, log: log, store: flags, evaluator: evaluator.NewJSON(flagdLog, flags), events: make(chan openfeature.Event, 16)}
	f.Resolver = f.Evaluate
	if f.loaded, err = ReadJSON(path); err != nil {
		return nil, err
	}
	if err := f.load(f.loaded); err != nil {
		return nil, err
	}
	return f, nil
}

func warningsTo(log *slog.Logger, path string) *zap.Logger {
	silent := zapcore.NewCore(zapcore.NewJSONEncoder(zapcore.EncoderConfig{}), zapcore.AddSync(io.Discard), zap.WarnLevel)
	return zap.New(silent, zap.Hooks(func(e zapcore.Entry) error {
		log.Warn("flagd: "+e.Message, "file", path)
		return nil
	}))
}

// load changes nothing if it fails.
func (f *File) load(data []byte) error {
	var top struct{ Flags *json.RawMessage }
	if json.Unmarshal(data, &top) != nil || top.Flags == nil {
		return fmt.Errorf(`%s: it has no "flags", so it is not a file of flagd's flag definitions`, f.path)
	}
	if err := f.evaluator.SetState(flagsync.DataSync{FlagData: string(data), Source: f.path}); err != nil {
		return fmt.Errorf("%s: %w", f.path, err)
	}
	return nil
}

// Flags returns the definitions by key, with shared evaluators written out.
func (f *File) Flags() map[string]model.Flag {
	// This fails only for a selector that the store has no index for.
	all, _, _ := f.store.GetAll(context.Background(), &store.Selector{})
	flags := make(map[string]model.Flag, len(all))
	for _, flag := range all {
		flags[flag.Key] = flag
	}
	return flags
}

// Evaluate evaluates a flag of any type.
func (f *File) Evaluate(ctx context.Context, flag string, attributes openfeature.FlattenedContext) untyped.Answer {
	v := f.evaluator.ResolveAsAnyValue(ctx, "", flag, attributes)
	a := untyped.Answer{Value: v.Value}
	a.Reason, a.Variant, a.FlagMetadata = openfeature.Reason(v.Reason), v.Variant, v.Metadata
	if v.Reason == model.FallbackReason {
		a.Reason = openfeature.DefaultReason
	}
	if v.Error == nil {
		return a
	}
	switch v.Error.Error() {
	case model.FlagNotFoundErrorCode:
		a.ResolutionError = openfeature.NewFlagNotFoundResolutionError(fmt.Sprintf("there is no flag %q", flag))
	case model.ParseErrorCode:
		a.ResolutionError = openfeature.NewParseErrorResolutionError(fmt.Sprintf("the targeting of %q cannot be applied", flag))
	default:
		a.ResolutionError = openfeature.NewGeneralResolutionError(fmt.Sprintf("the targeting of %q gave none of its variants", flag))
	}
	return a
}

// ObjectEvaluation takes only a JSON object, as flagd's own provider does.
func (f *File) ObjectEvaluation(ctx context.Context, flag string, defaultValue any, attributes openfeature.FlattenedContext) untyped.Answer {
	object := untyped.As[map[string]any](f.Evaluate(ctx, flag, attributes), nil)
	if object.Value != nil {
		defaultValue = object.Value
	}
	return untyped.Answer{Value: defaultValue, ProviderResolutionDetail: object.ProviderResolutionDetail}
}

// Metadata implements [openfeature.FeatureProvider].
func (*File) Metadata() openfeature.Metadata { return openfeature.Metadata{Name: name} }
