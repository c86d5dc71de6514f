--include lib/hash
return cjson.encode(read_hash(KEYS[1] .. ':presence'))
