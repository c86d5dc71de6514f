-- Forget the facts whose ids are given, and return the oldest of the rest as id, fact, id, ...
local facts, found = KEYS[1] .. ':facts', {}
if #ARGV > 0 then
  redis.call('XDEL', facts, unpack(ARGV))
  -- An empty stream lingers so that its ids, which name deliveries, keep rising.
  if redis.call('XLEN', facts) == 0 then redis.call('PEXPIRE', facts, 3600000) end
end
for _, entry in ipairs(redis.call('XRANGE', facts, '-', '+', 'COUNT', 100)) do
  found[#found + 1] = entry[1]
  found[#found + 1] = entry[2][2]
end
return found
