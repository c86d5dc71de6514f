-- How deep in a chain of calls an agent is: in the call that it names, even if that has ended,
-- or else in its deepest open one.
--include agents/slot
local parent, deepest = ARGV[1], 0
local ids = redis.call('EXISTS', call_key(parent)) == 1 and {parent} or redis.call('ZRANGE', open_calls, 0, -1)
for _, id in ipairs(ids) do
  deepest = math.max(deepest, tonumber(redis.call('HGET', call_key(id), 'depth')) or 0)
end
return deepest
