package ofrepserver

import (
	"context"
	"log/slog"

	"github.com/open-feature/go-sdk/openfeature"

	"github.com/clipsmt/clipsmt/internal/flagdfile"
)

type fileSource struct{ file *flagdfile.File }

// FlagdFile returns the flags in a flagd file, and follows its changes.
func FlagdFile(path string, log *slog.Logger) (Source, error) {
	file, err := flagdfile.Open(path, log)
	if err != nil {
		return nil, err
	}
	return fileSource{file}, file.Init(openfeature.EvaluationContext{})
}

func (s fileSource) evaluate(ctx context.Context, flag string, attributes openfeature.FlattenedContext) (answer, error) {
	a := s.file.Evaluate(ctx, flag, attributes)
	if d := a.ResolutionDetail(); d.ErrorCode != "" {
		return answer{Key: flag, ErrorCode: d.ErrorCode, ErrorDetails: d.ErrorMessage}, nil
	}
	return answer{Key: flag}.with(a.Value, a.ProviderResolutionDetail), nil
}

func (s fileSource) evaluateAll(ctx context.Context, attributes openfeature.FlattenedContext) (bulkAnswer, error) {
	all := bulkAnswer{Flags: []answer{}}
	for flag := range s.file.Flags() {
		// A flag may be removed meanwhile.
		if a, _ := s.evaluate(ctx, flag, attributes); a.ErrorCode != openfeature.FlagNotFoundCode {
			all.Flags = append(all.Flags, a)
		}
	}
	return all, nil
}

// ready holds even while the file is broken, since the last good flags are served.
func (fileSource) ready(context.Context) error { return nil }

func (s fileSource) close() { s.file.Shutdown() }
