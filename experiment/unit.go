package experiment

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math"
	"reflect"
	"strconv"
)

// An Arm is one side of an experiment.
type Arm uint8

// The arms.
const (
	Control Arm = iota
	Treatment
)

func (a Arm) String() string {
	if a == Treatment {
		return "treatment"
	}
	return "control"
}

// A Key stands for a unit within one run. Raw ids are never stored or sent.
type Key [12]byte

// String returns the key in hex, as an export shows it.
func (k Key) String() string { return hex.EncodeToString(k[:]) }

// A Unit is what a run knows of an id.
type Unit struct {
	Key Key
	// Draw is uniform on [0, 1), in steps of 2⁻⁵³.
	Draw float64
}

// Arm returns the unit's arm in a stage with the given allocation.
func (u Unit) Arm(allocation float64) Arm {
	if u.Draw < allocation {
		return Treatment
	}
	return Control
}

// Identify derives a unit from SHA-256(salt + id): the key is its first 12
// bytes and the draw its next 53 bits. Stored runs depend on this never changing.
func Identify(salt, id string) Unit {
	var buf [128]byte
	sum := sha256.Sum256(append(append(buf[:0], salt...), id...))
	return Unit{Key(sum[:12]), float64(binary.BigEndian.Uint64(sum[12:])>>11) / (1 << 53)}
}

// ID returns the id that a context attribute stands for: a string as it is, and
// an integer in decimal, so that 123 and "123" are one unit. ok is false for
// the empty string, and for a float that is not exactly an integer.
func ID(attribute any) (id string, ok bool) {
	switch v := attribute.(type) {
	case nil:
		return "", false
	case string:
		return v, v != ""
	case json.Number:
		// JSON may spell an integer 123.0 or 1e3.
		if f, err := v.Float64(); err == nil && math.Abs(f) < 1<<53 {
			return ID(f)
		}
		return ID(string(v))
	}
	switch v := reflect.ValueOf(attribute); {
	case v.Kind() == reflect.String:
		id = v.String()
	case v.CanInt():
		id = strconv.FormatInt(v.Int(), 10)
	case v.CanUint():
		id = strconv.FormatUint(v.Uint(), 10)
	case v.CanFloat():
		// From 2⁵³ on, a float may be the rounding of another unit's id.
		if f := v.Float(); f == math.Trunc(f) && math.Abs(f) < 1<<53 {
			id = strconv.FormatInt(int64(f), 10)
		}
	case v.Kind() == reflect.Array:
		if uuid, isText := attribute.(fmt.Stringer); isText {
			id = uuid.String()
		}
	}
	return id, id != ""
}
