package binlog

import (
	"encoding/binary"
	"errors"
	"io"

	"github.com/cespare/xxhash/v2"
)

// Float vectors rarely compress, so zstd stores them as they are, in "raw" blocks:
//
//	magic 4, descriptor 1, more header 1 to 9, {block header 3, up to 128 KiB of the data}..., checksum 4
//
// Such a frame needs no decoder, and can go from the network to its final buffer with no copy in between.
const (
	zstdMagic = "\x28\xb5\x2f\xfd"

	frameSingleSegment, frameChecksum, frameOtherFlags = 0x20, 0x04, 0x1b // of the descriptor
	blockLast, blockType                               = 0x01, 0x06       // of a block header
	blockHeaderBytes                                   = 3
)

var errFrameChecksum = errors.New("it fails its checksum")

// readRawFrame fills target from a frame of raw blocks. If r holds anything else, it returns false, partway through r.
func readRawFrame(r *io.LimitedReader, target []byte) (ok bool, err error) {
	var scratch [9]byte
	next := func(n int) []byte {
		if err == nil && int64(n) <= r.N {
			_, err = io.ReadFull(r, scratch[:n])
		} else {
			ok = false
		}
		return scratch[:n]
	}
	ok = true
	start := next(len(zstdMagic) + 1)
	descriptor := start[len(zstdMagic)]
	if string(start[:len(zstdMagic)]) != zstdMagic || descriptor&frameOtherFlags != 0 {
		return false, err
	}
	sizeBytes := []int{0, 2, 4, 8}[descriptor>>6]
	if descriptor&frameSingleSegment == 0 || sizeBytes == 0 { // a window descriptor, or a size of one byte
		sizeBytes++
	}
	next(sizeBytes)
	digest := xxhash.New()
	header := next(blockHeaderBytes)
	for last := false; !last; {
		size := int(header[0])>>3 | int(header[1])<<5 | int(header[2])<<13
		if !ok || err != nil || header[0]&blockType != 0 || size > len(target) || int64(size) > r.N {
			return false, err
		}
		last = header[0]&blockLast != 0
		block, withHeader := target[:size], size+blockHeaderBytes
		// The next header comes with the block, where there is room for it. That halves the calls to the system.
		if !last && withHeader <= len(target) && int64(withHeader) <= r.N {
			_, err = io.ReadFull(r, target[:withHeader])
			header = target[size:withHeader]
		} else if _, err = io.ReadFull(r, block); !last {
			header = next(blockHeaderBytes)
		}
		_, _ = digest.Write(block) // it never fails
		target = target[size:]
	}
	sum := uint32(digest.Sum64())
	if descriptor&frameChecksum != 0 && binary.LittleEndian.Uint32(next(4)) != sum && ok && err == nil {
		return false, errFrameChecksum
	}
	return ok && len(target) == 0 && r.N == 0, err
}
