package wire

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/flight"
	"github.com/apache/arrow/go/v15/arrow/ipc"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/proto"

	"milvusflight/internal/check"
	"milvusflight/internal/fault"
)

func recordOf(t testing.TB, alloc memory.Allocator, columnType arrow.DataType, values string) arrow.Record {
	a, _, err := array.FromJSON(alloc, columnType, strings.NewReader(values))
	check.OK(t, err)
	defer a.Release()
	columns := arrow.NewSchema([]arrow.Field{{Name: "c", Type: columnType, Nullable: true}}, nil)
	record := array.NewRecord(columns, []arrow.Array{a}, -1)
	t.Cleanup(record.Release)
	return record
}

func samples(t testing.TB) (records []arrow.Record) {
	alloc, text, number := check.Allocator(t), arrow.BinaryTypes.String, arrow.PrimitiveTypes.Float32
	for columnType, values := range map[arrow.DataType]string{
		arrow.FixedWidthTypes.Boolean:    `[true, null, false]`,
		arrow.PrimitiveTypes.Int64:       "[" + strings.Repeat("7,", 300) + "null]",
		text:                             `["a", null, "bcd"]`,
		arrow.BinaryTypes.LargeString:    `["a", null, "bcd"]`,
		arrow.FixedSizeListOf(2, number): `[[1, 2], null, [3, 4]]`,
		arrow.LargeListOf(text):          `[["a"], [], ["b", null]]`,
		arrow.MapOf(text, number):        `[[{"key": "a", "value": 1}], null, []]`,
		arrow.StructOf(arrow.Field{Name: "m", Type: text, Nullable: true}):           `[{"m": "a"}, null, {"m": null}]`,
		&arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int8, ValueType: text}: `["a", null, "b"]`,
	} {
		records = append(records, recordOf(t, alloc, columnType, values))
	}
	return records
}

// tape stands for a gRPC stream, for both our Sender and arrow-go's own writer and reader.
type tape struct{ messages [][]byte }

func (p *tape) SendMsg(m any) error {
	buffers, err := Codec{}.Marshal(m)
	p.messages = append(p.messages, buffers.Materialize())
	buffers.Free()
	return err
}

func (p *tape) Send(m *flight.FlightData) error { return p.SendMsg(m) }

func (p *tape) Recv() (*flight.FlightData, error) {
	m := &flight.FlightData{}
	err := proto.Unmarshal(p.messages[0], m)
	p.messages = p.messages[1:]
	return m, err
}

func stockMessages(t testing.TB, record arrow.Record, options ...ipc.Option) [][]byte {
	var p tape
	writer := flight.NewRecordWriter(&p, append(options, ipc.WithSchema(record.Schema()))...)
	check.OK(t, writer.Write(record))
	check.OK(t, writer.Close())
	return p.messages
}

// decode returns the text of every value, which touches all that a record claims to have.
func decode(t testing.TB, messages ...[]byte) (text string, err error) {
	var decoder Decoder
	alloc := check.Allocator(t)
	for _, message := range messages {
		frame := &Frame{Alloc: alloc}
		var record arrow.Record
		if err = (Codec{}).Unmarshal(mem.BufferSlice{mem.SliceBuffer(message)}, frame); err == nil {
			record, err = decoder.Decode(frame)
		}
		if frame.Release(); err != nil {
			return "", err
		}
		if record != nil {
			text += textOf(record)
			record.Release()
		}
	}
	return text, nil
}

func textOf(record arrow.Record) (text string) {
	for _, column := range record.Columns() {
		for row := range min(column.Len(), 1000) {
			if list, ok := column.(array.ListLike); ok && column.IsValid(row) { // JSON could not show a NaN
				start, end := list.ValueOffsets(row)
				elements := array.NewSlice(list.ListValues(), start, min(end, start+1000))
				text += fmt.Sprint(elements)
				elements.Release()
			} else {
				text += column.ValueStr(row) + ";"
			}
		}
	}
	return text
}

func TestEachSideAgreesWithArrowsOwn(t *testing.T) {
	for _, record := range samples(t) {
		compressions := map[string][]ipc.Option{"none": nil, "lz4": {ipc.WithLZ4()}, "zstd": {ipc.WithZstd()}}
		for compression, options := range compressions {
			messages := stockMessages(t, record, options...)
			metadataOnly, _ := proto.Marshal(&flight.FlightData{AppMetadata: []byte("hello")})
			interrupted := append([][]byte{messages[0], metadataOnly}, messages[1:]...)
			if got, err := decode(t, interrupted...); err != nil || got != textOf(record) {
				t.Errorf("decoded %s as %s (%s): %v", textOf(record), got, compression, err)
			}

			var p tape
			tail := record.NewSlice(1, record.NumRows())
			sender := NewSender(&p, nil, record.Schema(), compression)
			check.OK(t, EachSlice(tail, func(slice arrow.Record) error { _, err := sender.Send(slice); return err }))
			check.OK(t, sender.Close())
			reader, err := flight.NewRecordReader(&p)
			check.OK(t, err)
			if !reader.Next() || textOf(reader.Record()) != textOf(tail) {
				t.Errorf("sent %s as %v (%s): %v", textOf(tail), reader.Record(), compression, reader.Err())
			}
			reader.Release()
			tail.Release()
		}
	}
}

func TestOffsetsThatStartLateAreSentRight(t *testing.T) {
	offsets := memory.NewBufferBytes(arrow.Int32Traits.CastToBytes([]int32{2, 3, 5}))
	buffers := []*memory.Buffer{nil, offsets, memory.NewBufferBytes([]byte("..abc"))}
	late := array.MakeFromData(array.NewData(arrow.BinaryTypes.String, 2, buffers, nil, 0, 0))
	columns := arrow.NewSchema([]arrow.Field{{Name: "c", Type: late.DataType()}}, nil)
	record := array.NewRecord(columns, []arrow.Array{late}, -1)
	var p tape
	sender := NewSender(&p, nil, record.Schema(), "")
	check.OK(t, EachSlice(record, func(slice arrow.Record) error { _, err := sender.Send(slice); return err }))
	if got, err := decode(t, p.messages...); got != "a;bc;" {
		t.Fatalf("sent %q: %v", got, err)
	}
}

type holding struct{ held mem.BufferSlice }

func (h *holding) SendMsg(m any) (err error) {
	h.held.Free()
	h.held, err = Codec{}.Marshal(m)
	return err
}

func TestARecordLivesUntilItsBytesHaveLeft(t *testing.T) {
	for _, rows := range []int{1, 200, 5000} { // gRPC treats small buffers differently
		alloc, stream := check.Allocator(t), &holding{}
		builder := array.NewInt64Builder(alloc)
		builder.AppendEmptyValues(rows)
		values := builder.NewArray()
		columns := arrow.NewSchema([]arrow.Field{{Name: "c", Type: values.DataType()}}, nil)
		record := array.NewRecord(columns, []arrow.Array{values}, -1)
		sender := NewSender(stream, nil, record.Schema(), "")
		_, err := sender.Send(record)
		check.OK(t, err)
		builder.Release()
		values.Release()
		record.Release()
		if alloc.CurrentAlloc() == 0 {
			t.Fatalf("a record of %d rows was freed while gRPC held its bytes", rows)
		}
		stream.held.Free()
		left, _ := sender.Pending()
		<-left
	}
}

func TestBadBatchesAreRefused(t *testing.T) {
	alloc, le := check.Allocator(t), func(numbers ...int64) []byte { return arrow.Int64Traits.CastToBytes(numbers) }
	floats := recordOf(t, alloc, arrow.PrimitiveTypes.Float64, `[1, 2, 3]`)
	words := recordOf(t, alloc, arrow.BinaryTypes.String, `["a", "bc", "d"]`)
	vectors := recordOf(t, alloc, arrow.FixedSizeListOf(2, arrow.PrimitiveTypes.Float32), `[[1, 2], [3, 4], [5, 6]]`)
	dictionary := &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int64, ValueType: arrow.BinaryTypes.String}
	indexed := recordOf(t, alloc, dictionary, `["a", "b", "b"]`)
	for _, bad := range []struct {
		record   arrow.Record
		options  []ipc.Option
		from, to []byte
		mention  string
	}{
		{floats, nil, le(0, 24), le(0, 1<<44), "outside the message"},
		{floats, nil, le(0, 24), le(0, 16), "too short"},
		{
			floats, []ipc.Option{ipc.WithZstd()},
			append(le(24), 0x28), append(le(1<<44), 0x28), "once it is decompressed",
		},
		{vectors, nil, le(6, 0), le(4, 0), "lack elements"},
		{words, nil, le(1<<32, 4<<32|3), le(9<<32, 4<<32|3), "do not ascend"},
		{words, nil, le(1<<32, 4<<32|3), le(1<<32, 99<<32|3), "too short"},
		{indexed, nil, le(0, 1, 1), le(0, 1, 2), "outside its dictionary"},
	} {
		messages := stockMessages(t, bad.record, bad.options...)
		last := &messages[len(messages)-1]
		*last = bytes.Replace(*last, bad.from, bad.to, 1)
		if _, err := decode(t, messages...); !check.Mentions(err, bad.mention) || !check.Mentions(err, `column "c"`) {
			t.Errorf("want an error that names the column and says %q, got %v", bad.mention, err)
		}
	}
}

func TestSchemaLimits(t *testing.T) {
	deep := arrow.PrimitiveTypes.Int8
	for range MaxDepth {
		deep = arrow.ListOf(deep)
	}
	wide := make([]arrow.Field, MaxFields+1)
	for i := range wide {
		wide[i].Type = arrow.Null
	}
	for mention, fields := range map[string][]arrow.Field{
		"nested more than":      {{Type: deep}},
		"more than 4096 fields": wide,
		"list view":             {{Type: arrow.ListViewOf(arrow.Null)}},
	} {
		serialized := flight.SerializeSchema(arrow.NewSchema(fields, nil), memory.DefaultAllocator)
		if _, err := ParseSchema(serialized); !check.Mentions(err, mention) {
			t.Errorf("want an error that says %q, got %v", mention, err)
		}
	}
}

func FuzzMessages(f *testing.F) {
	r := rand.New(rand.NewPCG(3, 3))
	for _, record := range samples(f) {
		for _, options := range [][]ipc.Option{nil, {ipc.WithLZ4()}} {
			messages := append(stockMessages(f, record, options...), nil)
			for range 30 {
				f.Add(messages[0], messages[1], messages[2])
				messages = append(stockMessages(f, record, options...), nil)
				changed := messages[r.IntN(len(messages)-1)]
				changed[r.IntN(len(changed))] = byte(r.Uint32())
			}
		}
	}
	f.Fuzz(func(t *testing.T, first, second, third []byte) {
		_, err := decode(t, first, second, third)
		if fault.Is(err, fault.Internal) && !strings.HasPrefix(err.Error(), "the message") {
			t.Fatalf("an error with no kind: %v", err)
		}
	})
}
