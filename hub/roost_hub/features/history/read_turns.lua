local clock = require('store.clock')
local history = require('calls.history')
local _, args = ...

local caller, key = args.caller_id, args.session_key
if redis.call('HEXISTS', history.session_key(caller, key), 'title') == 0 then return end
if args.partition and not history.is_in_partition(caller, key, args.partition) then return end
local list = history.turns_key(caller, key)
redis.call('ZREMRANGEBYSCORE', list, 0, (clock.ms - args.retention_ms) * 1000)

local turns, last = {}, args.offset + args.limit - 1
for _, id in ipairs(args.limit > 0 and redis.call('ZRANGE', list, args.offset, last) or {}) do
  local message, started, reply, rating, ending, ended = unpack(redis.call('HMGET',
    history.turn_key(caller, id), 'question', 'started', 'reply', 'rating', 'ending', 'ended'))
  if message then
    turns[#turns + 1] = {
      call_id = id, message = message, started = started, reply = reply or nil,
      rating = rating or nil, ending = ending or nil, ended = ended or nil,
    }
  end
end
return {total = redis.call('ZCARD', list), turns = turns}
