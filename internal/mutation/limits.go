package mutation

import (
	"math"
	"regexp"
	"strconv"

	"milvusflight/internal/milvusrpc"
)

// UsualJSONLimit is the default of Milvus's setting common.JSONMaxLength.
const UsualJSONLimit = 65536

// limits are what Milvus has shown of settings that no call reveals. A request beyond what it has taken is a trial.
type limits struct {
	mostRows  int // that an embedding function takes, once it has said so
	takenRows int
	takenJSON int // bytes of one value
}

func firstLimits(embeds bool) limits {
	l := limits{mostRows: math.MaxInt, takenRows: math.MaxInt, takenJSON: UsualJSONLimit}
	if embeds {
		l.takenRows = 0
	}
	return l
}

// awaitTrial learns from a request if it is a trial. It returns false if the rows must go again, fewer at a time.
func (s *Sender) awaitTrial(r *request) (settled bool) {
	if !r.triesRows && !r.triesJSON {
		return true
	}
	if <-r.done; r.mostRows > 0 {
		s.limits.mostRows = r.mostRows
		return false
	}
	s.limits.takenRows, s.limits.takenJSON = max(s.limits.takenRows, r.rows), max(s.limits.takenJSON, r.json.Bytes)
	return true
}

var (
	tooManyRows = regexp.MustCompile(`numRows \[\d+\] > function \[.*\]'s max batch \[(\d+)\]`)
	tooLongJSON = regexp.MustCompile(`of (json field \(.*\)|dynamic field) exceeds max length`)
)

// explain finds the limit that a request was refused for. Too many rows are no failure in a trial.
func (r *request) explain(err error) error {
	refusal := milvusrpc.AsError(err)
	if refusal == nil {
		return err
	}
	if found := tooManyRows.FindStringSubmatch(refusal.Reason); found != nil && r.triesRows {
		if most, _ := strconv.Atoi(found[1]); most > 0 && most < r.rows {
			r.mostRows = most
			return nil
		}
	}
	if !tooLongJSON.MatchString(refusal.Reason) {
		return err
	}
	if err = r.json.Refused(err); r.triesJSON { // so the caller is still at that row
		return r.json.Place(err)
	}
	return err
}
