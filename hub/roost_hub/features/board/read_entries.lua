-- The texts in a range of a stream; if asked, each with its evidence.
local found = {}
for i, entry in ipairs(redis.call('XRANGE', KEYS[1], ARGV[1], ARGV[2])) do
  found[i] = {entry[2][2], ARGV[3] == '1' and entry[2][4] or ''}
end
return found
