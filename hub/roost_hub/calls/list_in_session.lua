--include agents/slot
local found = {}
for _, id in ipairs(redis.call('ZRANGE', open_calls, 0, -1)) do
  if redis.call('HGET', call_key(id), 'session') == ARGV[1] then found[#found + 1] = id end
end
return found
