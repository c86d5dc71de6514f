local clock = require('store.clock')
local mailbox = require('features.mail.mailbox')
local _, args = ...

local status = mailbox.status()
if status ~= 'active' then return {status = status, entries = {}} end

local any_expired = redis.call('ZCOUNT', mailbox.pending, 0, clock.ms) > 0
local function is_live(entry_id)
  return not any_expired or tonumber(redis.call('ZSCORE', mailbox.pending, entry_id)) > clock.ms
end

local entries, cursor, bytes_left = {}, args.cursor, args.max_bytes
local function has_room() return #entries < args.limit and bytes_left > 0 end
repeat
  local count = math.min(args.limit - #entries, 50)
  local batch = redis.call('XRANGE', mailbox.stream, '(' .. cursor, '+', 'COUNT', count)
  for _, item in ipairs(batch) do
    cursor = item[1]
    if is_live(cursor) and has_room() then
      local content = item[2][2]
      entries[#entries + 1] = {cursor = cursor, content = content}
      bytes_left = bytes_left - #content
    end
  end
until #batch == 0 or not has_room()

if any_expired then mailbox.discard_expired() end
if #entries == 0 and args.waiting_node then
  -- A removal comes first because a full store refuses a script only if its first write adds data.
  redis.call('ZREMRANGEBYSCORE', mailbox.watchers, 0, clock.ms)
  redis.call('ZADD', mailbox.watchers, 'GT', clock.ms + args.wait_ms, args.waiting_node)
  redis.call('PEXPIRE', mailbox.watchers, 60000)
end
return {status = status, entries = entries}
