package keystore

// The tags of Java's serialization that a JCEKS store uses.
const (
	streamOpening = "\xac\xed\x00\x05"

	tagNull, tagReference, tagClass, tagObject, tagString, tagArray, tagEnd = 0x70, 0x71, 0x72, 0x73, 0x74, 0x75, 0x78
)

// javaStream reads what Java's data and object streams write. Once it is bad, it gives zeros.
type javaStream struct {
	rest []byte
	bad  bool
}

func (s *javaStream) take(n int) (taken []byte) {
	if s.bad = s.bad || n < 0 || n > len(s.rest); !s.bad {
		taken, s.rest = s.rest[:n], s.rest[n:]
	}
	return taken
}

func (s *javaStream) number(size int) (n int) {
	for _, b := range s.take(size) {
		n = n<<8 | int(b)
	}
	return n
}

func (s *javaStream) text() string { return string(s.take(s.number(2))) }

func (s *javaStream) expect(want string) {
	if string(s.take(len(want))) != want {
		s.bad = true
	}
}

// object is a Java object's fields, by name.
type object map[string][]byte

// object reads a stream of one object, whose fields are all strings or arrays of bytes.
func (s *javaStream) object() object {
	s.expect(streamOpening + string(rune(tagObject)))
	fields := object{}
	for _, name := range s.class() {
		fields[name] = s.value()
	}
	return fields
}

// class reads the description of a class and its ancestors, and gives their fields in the order of the values.
func (s *javaStream) class() (fields []string) {
	for {
		if tag := s.number(1); tag != tagClass {
			s.endOrReference(tag)
			return fields
		}
		s.text()
		s.take(8 + 1) // The version and the flags.
		var own []string
		for count := s.number(2); count > 0 && !s.bad; count-- {
			s.take(1) // Its kind, which its type repeats.
			own = append(own, s.text())
			s.stringAfter(s.number(1))
		}
		s.expect(string(rune(tagEnd)))
		fields = append(own, fields...)
	}
}

func (s *javaStream) value() []byte {
	tag := s.number(1)
	if tag != tagArray {
		return s.stringAfter(tag)
	}
	s.class()
	return s.take(s.number(4))
}

func (s *javaStream) stringAfter(tag int) []byte {
	if tag == tagString {
		return s.take(s.number(2))
	}
	s.endOrReference(tag)
	return nil
}

// endOrReference does not follow a reference: only names of types and ciphers are ever repeated.
func (s *javaStream) endOrReference(tag int) {
	if tag == tagReference {
		s.take(4)
	} else if tag != tagNull {
		s.bad = true
	}
}
