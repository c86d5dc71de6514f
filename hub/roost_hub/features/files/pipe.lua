-- One step at either end of a pipe. Returns 0 if it is gone, and nothing if the end must wait.
local pieces, state = KEYS[1], KEYS[1] .. ':pipe'
local step, ttl, value = unpack(ARGV)
local WINDOW = 8

if step == 'open' then
  redis.call('HSET', state, 'awaits', value)
elseif step == 'close' then
  return redis.call('UNLINK', pieces, state)
elseif step == 'emptied' then
  return redis.call('LLEN', pieces) == 0
elseif redis.call('EXISTS', state) == 0 then
  return 0
end

local result = 1
if step == 'join' then
  if redis.call('HGET', state, 'awaits') ~= value then return 0 end
  redis.call('HSET', state, 'awaits', '')
elseif step == 'announce' then
  redis.call('HSET', state, 'size', value)
elseif step == 'size' then
  result = redis.call('HGET', state, 'size')
elseif step == 'push' then
  result = redis.call('LLEN', pieces) < WINDOW and redis.call('RPUSH', pieces, value)
elseif step == 'pop' then
  result = redis.call('LPOP', pieces)
end
if result then
  redis.call('PEXPIRE', pieces, ttl)
  redis.call('PEXPIRE', state, ttl)
end
return result
