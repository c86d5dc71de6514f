-- Nothing if there is no such session. Otherwise its number of turns, then one page of them.
--include agents/slot
local caller, key, offset, limit = ARGV[1], ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
local session, turns = session_key(caller, key), turns_key(caller, key)
if redis.call('HEXISTS', session, 'title') == 0 then return false end

redis.call('ZREMRANGEBYSCORE', turns, 0, (now - ARGV[5]) * 1000)
local reply = {redis.call('ZCARD', turns)}
if limit == 0 then return reply end
for _, id in ipairs(redis.call('ZRANGE', turns, offset, offset + limit - 1)) do
  local turn = redis.call('HMGET', turn_key(caller, id), 'question', 'started', 'reply', 'rating', 'ending', 'ended')
  if turn[1] then reply[#reply + 1] = {id, unpack(turn)} end
end
return reply
