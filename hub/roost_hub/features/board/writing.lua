-- The steps that writes of posts and comments share. `write` is a `_Write` from writing.py.
local notifications = require('features.board.notifications')
local outbox = require('store.outbox')
local posts = require('features.board.posts')
local slot = require('features.board.slot')
local webhooks = require('features.board.webhooks')

local RECENT_PER_AUTHOR = 5

local writing = {}

-- Count the write against its payer's quota, and store the certificate that signed it.
-- Returns false if the quota has no room, so it must come before any other change.
function writing.charge(write)
  local used = tonumber(redis.call('HGET', slot.key('usage'), write.payer)) or 0
  if used + write.size > write.quota then return false end
  redis.call('HINCRBY', slot.key('usage'), write.payer, write.size)
  if write.certificate then
    redis.call('HSETNX', slot.key('certificates'), write.certificate_id, write.certificate)
  end
  return true
end

-- Apply a `State` to an existing post, and announce its status if that has changed.
function writing.change_state(write, change)
  local old_status = posts.set_state(write, change)
  if change.status and change.status ~= old_status then
    webhooks.announce(write, 'status_change', {
      post_id = write.post_id,
      old_status = old_status,
      new_status = change.status,
      by = write.author_name,
    })
  end
end

-- Add `id` to the author's recent 'posts' or 'comments'.
function writing.add_to_recent(write, kind, id)
  local recent = slot.key('author', write.author_id, kind)
  redis.call('LPUSH', recent, id)
  redis.call('LTRIM', recent, 0, RECENT_PER_AUTHOR - 1)
end

-- The result of a write that succeeded.
function writing.stored()
  return {outcome = 'stored', to_push = notifications.to_push, has_events = outbox.was_added_to}
end

return writing
